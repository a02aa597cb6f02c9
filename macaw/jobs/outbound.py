"""Calls another host for a client, to fetch audio or to call back, if that host is allowed."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import aclosing, asynccontextmanager
from functools import cache
from typing import BinaryIO

import httpx

from macaw.batch.storage import store
from macaw.errors import InvalidInputError, MacawError, TooLargeError
from macaw.settings import Settings

_MAX_URL_CHARS = 8000
_MAX_REDIRECTS = 5
_DEFAULT_PORTS = {"http": 80, "https": 443}
_tls = cache(httpx.create_ssl_context)


class FetchError(InvalidInputError):
    """The other host failed, perhaps only for now."""

    default_code = "fetch_failed"


def allowed_url(address: str, settings: Settings, param: str) -> httpx.URL:
    """Messages name only the host: the rest of a URL may hold a password or a signature."""
    if not settings.outbound_hosts:
        message = f"{param} is turned off: the server calls only the hosts in MACAW_OUTBOUND_HOSTS"
        raise InvalidInputError(message, "unsupported_parameter", param)
    try:
        url = httpx.URL(address if len(address) <= _MAX_URL_CHARS else "")
        host = url.raw_host.decode("ascii").lower()
    except (httpx.InvalidURL, ValueError):
        url, host = httpx.URL(""), ""
    if url.scheme not in _DEFAULT_PORTS or not host or not 0 < (url.port or 1) < 65536:
        message = f"{param} must be an http or https URL of up to {_MAX_URL_CHARS} characters"
        raise InvalidInputError(message, "invalid_value", param)
    host = f"[{host}]" if ":" in host else host
    with_port = f"{host}:{_DEFAULT_PORTS[url.scheme] if url.port is None else url.port}"
    if host not in settings.outbound_hosts and with_port not in settings.outbound_hosts:
        message = f"{param} leads to {with_port[:300]}, which is not in MACAW_OUTBOUND_HOSTS"
        raise InvalidInputError(message, "host_not_allowed", param)
    return url


@asynccontextmanager
async def call(
    settings: Settings,
    param: str,
    method: str,
    address: str,
    headers: Mapping[str, str],
    body: bytes | None = None,
) -> AsyncIterator[httpx.Response]:
    """The reply after any redirects, with its body yet to be read. The caller sets the deadline."""
    url, tls = allowed_url(address, settings, param), await asyncio.to_thread(_tls)
    try:
        async with httpx.AsyncClient(verify=tls, timeout=settings.client_stall_s) as client:
            for _ in range(_MAX_REDIRECTS + 1):
                request = client.build_request(method, url, headers=headers, content=body)
                async with aclosing(await client.send(request, stream=True)) as reply:
                    if reply.next_request is None:
                        yield reply
                        return
                    target = allowed_url(str(reply.next_request.url), settings, param)
                if (target.scheme, target.netloc) != (url.scheme, url.netloc):
                    headers = {name: text for name, text in headers.items() if _is_public(name)}
                url = target
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        cause = "it did not answer in time" if isinstance(error, httpx.TimeoutException) else error
        message = f"{param}: the request to {url.host} failed: {str(cause) or type(error).__name__}"
        raise FetchError(message, param=param) from None
    raise InvalidInputError(f"{param} redirects over {_MAX_REDIRECTS} times", "fetch_failed", param)


async def fetch(address: str, file: BinaryIO, settings: Settings, param: str = "url") -> None:
    """Downloads audio into the file, under the limits of an upload."""
    limit, headers = settings.max_upload_bytes, {"accept-encoding": "identity"}
    try:
        async with (
            asyncio.timeout(settings.fetch_deadline_s),
            call(settings, param, "GET", address, headers) as reply,
        ):
            if not reply.is_success:
                raise _refusal(reply, param)
            if int(reply.headers.get("content-length", 0)) > limit:
                raise TooLargeError(f"the file at {param} is past the limit of {limit:,} bytes")
            async for chunk in reply.aiter_bytes():
                await asyncio.to_thread(store, file, chunk, limit)
    except TimeoutError:
        message = f"{param}: the download took over {settings.fetch_deadline_s:g} s"
        raise FetchError(message, param=param) from None
    file.seek(0)


def _is_public(header: str) -> bool:
    """Any other may be a credential, meant only for the host that the client named."""
    return header.lower().startswith(("content-", "accept-", "webhook-"))


def _refusal(reply: httpx.Response, param: str) -> MacawError:
    may_pass = reply.status_code in (408, 429) or reply.is_server_error
    kind = FetchError if may_pass else InvalidInputError
    return kind(
        f"{param}: {reply.url.host} answered HTTP {reply.status_code}", "fetch_failed", param
    )
