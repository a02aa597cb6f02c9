"""Serves the web page's own files."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Response

from macaw.text.languages import LANGUAGES

_FOLDER = Path(__file__).with_name("web")
# Not `mimetypes`: it trusts the host's registry, and a wrong type stops a module from loading.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_FILES = {path.name: path for path in _FOLDER.glob("*") if path.suffix in _MEDIA_TYPES}
_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; media-src 'self' blob:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "referrer-policy": "no-referrer",
    "cache-control": "no-cache",
}

router = APIRouter(include_in_schema=False)


@router.api_route("/", methods=["GET", "HEAD"])
def page() -> Response:
    return page_file("index.html")


@router.api_route("/captions", methods=["GET", "HEAD"])
def captions() -> Response:
    return page_file("captions.html")


@router.get("/web/languages.json")
def languages() -> dict[str, str]:
    return LANGUAGES


@router.api_route("/web/{name}", methods=["GET", "HEAD"])
def page_file(name: str) -> Response:
    if (path := _FILES.get(name)) is None:
        raise HTTPException(404)
    return Response(path.read_bytes(), headers=_HEADERS, media_type=_MEDIA_TYPES[path.suffix])
