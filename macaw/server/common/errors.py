"""Every failure leaves as an error envelope, with the status that makes clients act right."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse

from macaw import errors
from macaw.jobs import job

RETRY_AFTER_S = 2
_STATUSES: dict[type[Exception], int] = {
    errors.UnknownModelError: 404,
    job.UnknownJobError: 404,
    job.ConflictError: 409,
    job.StaleRevisionError: 412,
    job.QueueFullError: 429,
    errors.TooLargeError: 413,
    errors.InvalidInputError: 400,
    errors.UnavailableError: 503,
    errors.ConfigurationError: 503,
    errors.EngineError: 422,
    errors.MacawError: 503,
}
_TYPES = {401: "authentication_error", 403: "permission_error", 429: "rate_limit_error"}


class ErrorDetail(BaseModel):
    message: str
    type: str
    param: str | None
    code: str | None


class ErrorEnvelope(BaseModel):
    error: ErrorDetail


class HttpError(HTTPException):
    """A refusal that has meaning only in HTTP."""

    def __init__(
        self,
        status: int,
        code: str,
        message: str,
        param: str | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(status, message, headers)
        self.code = code
        self.param = param

    @classmethod
    def of(cls, error: errors.MacawError) -> "HttpError":
        status = next(code for kind, code in _STATUSES.items() if isinstance(error, kind))
        # Clients retry any 503 by default, but only the operator can mend a configuration.
        hopeless = isinstance(error, errors.ConfigurationError)
        headers = {"x-should-retry": "false"} if hopeless else None
        return cls(status, error.code, error.message, error.param, headers)

    def envelope(self) -> dict[str, Any]:
        is_ours = self.status_code >= 500 or self.status_code == _STATUSES[errors.EngineError]
        kind = "server_error" if is_ours else "invalid_request_error"
        detail = {
            "message": self.detail.encode(errors="replace").decode(),
            "type": _TYPES.get(self.status_code, kind),
            "param": self.param and self.param.encode(errors="replace").decode(),
            "code": self.code,
        }
        return {"error": detail}

    def event(self) -> str:
        """For an event stream, whose status has already gone out."""
        return f"data: {json.dumps(self.envelope())}\n\n"

    @property
    def reply_headers(self) -> dict[str, str]:
        headers = dict(self.headers or {})
        if self.status_code in (429, 503):
            headers["retry-after"] = str(RETRY_AFTER_S)
        return headers

    def response(self) -> JSONResponse:
        return JSONResponse(self.envelope(), self.status_code, self.reply_headers)


def invalid_field(problem: Mapping[str, Any]) -> errors.InvalidInputError:
    """One of pydantic's problems as a line that names the field."""
    path = [part for part in problem["loc"] if isinstance(part, str) and part != "body"]
    param = ".".join(path)[:100] or None
    reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return errors.InvalidInputError(f"{param or 'body'}: {reason}", "invalid_value", param)


def documented(reasons: Mapping[int, str]) -> dict[int | str, dict[str, Any]]:
    """A route's refusals, for the OpenAPI document."""
    return {status: {"model": ErrorEnvelope, "description": why} for status, why in reasons.items()}
