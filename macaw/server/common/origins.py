"""Keeps other sites' pages out. A browser would otherwise lend them its place on the network."""

import ipaddress
import re

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from macaw.server.common.access import is_public
from macaw.server.common.errors import HttpError, error_response
from macaw.settings import Settings


class OriginGuard:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        error = None if is_public(scope) else find_fault(Headers(scope=scope), self._settings)
        if error:
            await error_response(error, scope)(scope, receive, send)
        else:
            await self._app(scope, receive, send)


def find_fault(headers: Headers, settings: Settings) -> HttpError | None:
    listed = settings.allowed_origins
    origin, host = headers.get("origin", "").lower(), headers.get("host", "").lower()
    if "*" in listed or origin in listed:
        return None
    # Any site can point its own name at this machine (DNS rebinding) and so pass for the same
    # origin. A key stops that; without one, only a name that no stranger controls does.
    is_own_name = bool(settings.api_keys) or _cannot_be_rebound(_hostname(host), settings)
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
