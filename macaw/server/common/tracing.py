"""The outermost layer: an id and a log line for each request, and an envelope even for a bug."""

import asyncio
import logging
import secrets
import time

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from macaw.server.common.errors import HttpError, error_response
from macaw.server.common.logs import request_id

logger = logging.getLogger(__name__)

_POLLED_PATHS = ("/health", "/ready", "/metrics")
_STARTS = ("http.response.start", "websocket.http.response.start", "websocket.accept")


class Tracing:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        identifier = f"req_{secrets.token_hex(12)}"
        request_id.set(identifier)
        state = scope.setdefault("state", {})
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
            state["error_code"] = failure.code
            if status is None:
                await error_response(failure, scope)(scope, receive, send_with_id)
            elif is_streaming:  # Or the client would take the text so far for all of it.
                await send({"type": "http.response.body", "body": failure.event().encode()})
        is_routine = scope["path"] in _POLLED_PATHS or scope["path"].startswith("/web/")
        fields = {
            "method": scope.get("method", "WS"),
            "path": scope["path"][:200],  # Never the query: it may hold a resume token.
            "status": status,
            "error": state.get("error_code"),
            "duration_ms": round((time.monotonic() - started_s) * 1000),
            "client": scope["client"][0] if scope.get("client") else None,
            "key_id": state.get("key_id"),
        }
        logger.log(logging.DEBUG if is_routine else logging.INFO, "request", extra=fields)
