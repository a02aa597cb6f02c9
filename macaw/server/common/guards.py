"""The layers that refuse a request for its key, or for the page that it comes from."""

import ipaddress
import re
from collections.abc import Iterator, Sequence

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from macaw.errors import UnavailableError
from macaw.server.common.access import Grant
from macaw.server.common.api import Api
from macaw.server.common.errors import HttpError
from macaw.server.common.key_file import KEYLESS
from macaw.server.common.request_state import RequestState
from macaw.server.common.runtime import Runtime
from macaw.settings import Settings

# The web page and /docs hold no data, and each has a place to enter the key.
_PUBLIC_PATHS = ("/", "/captions", "/health", "/ready", "/docs", "/openapi.json")
_PUBLIC_FOLDERS = ("/web/", "/docs/files/")


def is_public(scope: Scope) -> bool:
    path: str = scope["path"]
    return scope["type"] == "http" and (path in _PUBLIC_PATHS or path.startswith(_PUBLIC_FOLDERS))


class KeyGuard:
    def __init__(self, app: ASGIApp, runtime: Runtime, apis: Sequence[Api]) -> None:
        self._app, self._access, self._apis = app, runtime.access, apis
        self._self_guarded = tuple(path for api in apis for path in api.self_guarded_paths)
        self._keyless = {path for api in apis for path in api.keyless_paths(runtime.settings)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not (is_public(scope) or scope["path"].startswith(self._self_guarded)):
            state, outcome = RequestState.of(scope), await self._decide(scope)
            if isinstance(outcome, HttpError):
                await state.refusal(outcome)(scope, receive, send)
                return
            state.grant = outcome
        await self._app(scope, receive, send)

    async def _decide(self, scope: Scope) -> Grant | HttpError:
        credentials, path = list(credentials_of(scope, self._apis)), scope["path"]
        try:
            if grant := await self._access.admit(credentials, scope["type"] == "websocket", path):
                return grant
        except UnavailableError as error:
            return HttpError.of(error)
        # Never for a page: only the key stops one that has pointed its own name at this machine.
        if path in self._keyless and "origin" not in Headers(scope=scope):
            return Grant(KEYLESS)
        return _unauthorised(bool(credentials))


def _unauthorised(gave_key: bool) -> HttpError:
    message = "the API key is wrong or has expired" if gave_key else "an API key is needed"
    return HttpError(
        401,
        "invalid_api_key" if gave_key else "missing_api_key",
        f"{message}: send 'Authorization: Bearer KEY'",
        headers={"www-authenticate": "Bearer"},
    )


def credentials_of(scope: Scope, apis: Sequence[Api] = ()) -> Iterator[str]:
    scheme, _, key = Headers(scope=scope).get("authorization", "").partition(" ")
    if scheme.lower() == "bearer" and key.strip():
        yield key.strip()
    for api in apis:
        yield from api.find_keys(scope)


class OriginGuard:
    """Keeps out other sites' pages, which a browser would let reach a private network."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        error = None if is_public(scope) else find_fault(Headers(scope=scope), self._settings)
        if error:
            await RequestState.of(scope).refusal(error)(scope, receive, send)
        else:
            await self._app(scope, receive, send)


def find_fault(headers: Headers, settings: Settings) -> HttpError | None:
    listed = settings.allowed_origins
    origin, host = headers.get("origin", "").lower(), headers.get("host", "").lower()
    if "*" in listed or origin in listed:
        return None
    # Any site can point its own name at this machine (DNS rebinding) and so pass for the same
    # origin. A key stops that; without one, only a name that no stranger controls does.
    is_own_name = settings.has_keys or _cannot_be_rebound(_hostname(host), settings)
    if origin and not (is_own_name and origin.partition("://")[2] == host):
        message = f"pages from {origin[:100]!r} are not allowed; list it in MACAW_ALLOWED_ORIGINS"
        return HttpError(403, "origin_not_allowed", message)
    if not (is_own_name or settings.allow_anonymous):
        message = (
            f"a server without keys does not answer to the name {host[:100]!r}; "
            "set MACAW_API_KEYS, or start it with --allow-anonymous"
        )
        return HttpError(403, "host_not_allowed", message)
    return None


def _cannot_be_rebound(name: str, settings: Settings) -> bool:
    chosen = [_hostname(origin.partition("://")[2]) for origin in settings.allowed_origins]
    if name in ("", "localhost", settings.host.lower(), *chosen) or name.endswith(".localhost"):
        return True
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _hostname(host: str) -> str:
    return re.sub(r":\d+$", "", host).strip("[]")
