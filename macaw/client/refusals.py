"""A server's refusals, as the exceptions that the client raises."""

import json

from macaw.errors import InvalidInputError, MacawError, UnavailableError
from macaw.protocol.events import Error

_TEMPORARY_CODES = ("too_many_sessions", "too_many_models", "shutting_down")


def from_reply(status: int, body: bytes) -> MacawError:
    kind = UnavailableError if status in (408, 429) or status >= 500 else InvalidInputError
    try:
        error = json.loads(body)["error"]
        return kind(error["message"], error.get("code"), error.get("param"))
    except (ValueError, KeyError, TypeError):
        return kind(f"the server answered HTTP {status}; is this the address of a Macaw server?")


def from_event(error: Error) -> MacawError:
    kind = UnavailableError if error.code in _TEMPORARY_CODES else InvalidInputError
    return kind(error.message, error.code, error.param)


def unreachable(url: str, cause: Exception) -> MacawError:
    reason = str(cause) or type(cause).__name__
    return UnavailableError(
        f"cannot reach {url} ({reason}); is `macaw serve` running?", "unreachable"
    )
