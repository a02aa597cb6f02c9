"""What the layers of the server and a route tell each other about one request or socket."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from starlette.responses import Response

from macaw.server.common.access import NO_KEY, Grant
from macaw.server.common.call_record import CallRecord
from macaw.server.common.errors import HttpError

logger = logging.getLogger(__name__)

SCOPE_KEY = "macaw.request"
# These pass by themselves. Any other 503, such as for a full disk, needs the operator.
_ROUTINE_CODES = ("too_many_", "shutting_down", "not_ready", "room_not_open")


@dataclass
class RequestState:
    error_shape: Callable[[HttpError], Response] = HttpError.response
    grant: Grant = NO_KEY
    error_code: str | None = None
    """For the request's line in the log."""
    file_record: CallRecord | None = None
    """Of an upload, which has a record of its own."""

    @staticmethod
    def of(scope: Mapping[str, Any]) -> "RequestState":
        """`scope` may also be the `Request` or the `WebSocket`."""
        state: RequestState = scope[SCOPE_KEY]
        return state

    def refusal(self, error: HttpError) -> Response:
        """The response, in the shape of the dialect whose path was asked for."""
        self.error_code = error.code
        if error.status_code == 503 and not error.code.startswith(_ROUTINE_CODES):
            logger.error("a request failed", extra={"error": error.code, "cause": error.detail})
        return self.error_shape(error)
