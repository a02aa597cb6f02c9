"""What the layers of the server and a route tell each other about one request or socket."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from starlette.responses import Response

from macaw.server.common.access import NO_KEY, Grant
from macaw.server.common.errors import HttpError

SCOPE_KEY = "macaw.request"


@dataclass
class RequestState:
    error_shape: Callable[[HttpError], Response] = HttpError.response
    grant: Grant = NO_KEY
    error_code: str | None = None
    """For the request's line in the log."""

    @staticmethod
    def of(scope: Mapping[str, Any]) -> "RequestState":
        """`scope` may also be the `Request` or the `WebSocket`."""
        state: RequestState = scope[SCOPE_KEY]
        return state

    def refusal(self, error: HttpError) -> Response:
        """The response, in the shape of the dialect whose path was asked for."""
        self.error_code = error.code
        return self.error_shape(error)
