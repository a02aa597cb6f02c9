"""A server's refusals, as the exceptions that the client raises."""

import json

from macaw.errors import InvalidInputError, MacawError, TooLargeError, UnavailableError
from macaw.protocol.events import Error

_TEMPORARY_CODES = ("too_many_sessions", "too_many_models", "shutting_down")
# Macaw's own refusals are JSON, so with any other body these come from something in between.
_PROXY_CAUSES = {
    **dict.fromkeys(
        (301, 302, 303, 307, 308),
        "it redirects, perhaps to https or to a login; give the address that it leads to",
    ),
    401: "it wants credentials of its own, which Macaw's key is not",
    403: "it denies access",
    407: "it wants credentials; put them in HTTPS_PROXY, or list the server in NO_PROXY",
    408: "the request arrived too slowly for it",
    413: "the file is too large for it; raise its limit (client_max_body_size in nginx)",
    429: "it limits the rate of requests; try again later",
    502: "it cannot reach Macaw; is `macaw serve` running behind it?",
    503: "it has no server that is ready; try again later",
    **dict.fromkeys(
        (504, 524), "it stopped waiting for Macaw; raise its timeout (proxy_read_timeout in nginx)"
    ),
}


def from_reply(status: int, body: bytes) -> MacawError:
    kind = UnavailableError if status in (408, 429) or status >= 500 else InvalidInputError
    try:
        error = json.loads(body)["error"]
        return kind(error["message"], error.get("code"), error.get("param"))
    except (ValueError, KeyError, TypeError):
        if cause := _PROXY_CAUSES.get(status):
            kind = TooLargeError if status == 413 else kind
            return kind(f"a proxy in front of the server answered HTTP {status}: {cause}")
        return kind(f"the server answered HTTP {status}; is this the address of a Macaw server?")


def from_event(error: Error) -> MacawError:
    kind = UnavailableError if error.code in _TEMPORARY_CODES else InvalidInputError
    return kind(error.message, error.code, error.param)


def unreachable(url: str, cause: Exception) -> MacawError:
    reason = str(cause) or type(cause).__name__
    return UnavailableError(
        f"cannot reach {url} ({reason}); is `macaw serve` running?", "unreachable"
    )
