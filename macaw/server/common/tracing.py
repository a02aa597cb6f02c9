"""The outermost layer: an id and a log line for each request, and a reply to every failure."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable, Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from macaw.errors import MacawError
from macaw.server.common.errors import HttpError, invalid_field
from macaw.server.common.logs import request_id
from macaw.server.common.request_state import SCOPE_KEY, RequestState

logger = logging.getLogger(__name__)

_POLLED_PATHS = ("/health", "/ready", "/metrics")
_STARTS = ("http.response.start", "websocket.http.response.start", "websocket.accept")


class Tracing:
    def __init__(
        self, app: ASGIApp, error_shapes: Mapping[str, Callable[[HttpError], Response]]
    ) -> None:
        self._app = app
        self._error_shapes = error_shapes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        identifier = f"req_{secrets.token_hex(12)}"
        request_id.set(identifier)
        shapes = (s for prefix, s in self._error_shapes.items() if scope["path"].startswith(prefix))
        state = scope[SCOPE_KEY] = RequestState(next(shapes, HttpError.response))
        started_s = time.monotonic()
        status: int | None = None
        is_streaming = False

        async def send_with_id(message: Message) -> None:
            nonlocal status, is_streaming
            if message["type"] in _STARTS:
                status = message.get("status", 101)
                message.setdefault("headers", [])
                headers = MutableHeaders(scope=message)
                headers["x-request-id"] = identifier
                headers["x-content-type-options"] = "nosniff"
                is_streaming = headers.get("content-type", "").startswith("text/event-stream")
            elif not message.get("more_body"):
                is_streaming = False
            await send(message)

        failure = None
        try:
            await self._app(scope, receive, send_with_id)
        except asyncio.CancelledError:  # Only a shutdown that ran out of time cancels this task.
            failure = HttpError(503, "shutting_down", "the server stopped; send the request again")
        except Exception:
            logger.exception("request failed")
            failure = HttpError(500, "internal_error", f"a bug; the log has it under {identifier}")
        if failure:
            state.error_code = failure.code
            if status is None:
                await state.refusal(failure)(scope, receive, send_with_id)
            elif is_streaming:  # Or the client would take the text so far for all of it.
                await send({"type": "http.response.body", "body": failure.event().encode()})
        if state.file_record and "model" in state.file_record.fields:
            state.file_record.log("file ended", state.error_code or "done")
        is_routine = scope["path"] in _POLLED_PATHS or scope["path"].startswith("/web/")
        fields = {
            "method": scope.get("method", "WS"),
            "path": scope["path"][:200],  # Never the query: it may hold a resume token.
            "status": status,
            "error": state.error_code,
            "duration_ms": round((time.monotonic() - started_s) * 1000),
            "client": scope["client"][0] if scope.get("client") else None,
            "key_id": state.grant.key_id,
        }
        logger.log(logging.DEBUG if is_routine else logging.INFO, "request", extra=fields)


def install_handlers(app: FastAPI) -> None:
    for kind in (MacawError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _respond)


async def _respond(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = invalid_field(error.errors()[0])
    if isinstance(error, MacawError):
        error = HttpError.of(error)
    assert isinstance(error, HTTPException)
    if not isinstance(error, HttpError):
        message = f"{error.detail}: {request.method} {request.scope['path'][:200]!r}; see /docs"
        code = HTTPStatus(error.status_code).name.lower()
        error = HttpError(error.status_code, code, message, headers=error.headers)
    return RequestState.of(request).refusal(error)
