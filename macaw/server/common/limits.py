"""How much a request may send and how long it may dawdle; its work stops when its client goes."""

import asyncio
import json
from collections.abc import Collection
from fnmatch import fnmatchcase

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from macaw.errors import TooLargeError
from macaw.server.common.errors import HttpError
from macaw.server.common.json_shape import check_json_shape
from macaw.server.common.request_state import RequestState
from macaw.settings import Settings

MIN_BYTES_PER_S = 1000
"""Averaged over `client_stall_s`. Even speech uploaded as it is recorded is faster."""
MAX_FIELDS_BYTES = 1 << 20
"""The body of any request but an upload."""
MAX_UPLOAD_FIELDS_BYTES = 6 << 20
"""An upload apart from its file: enough for the longest lists, in any spelling."""


class RequestLimits:
    def __init__(self, app: ASGIApp, settings: Settings, upload_paths: Collection[str]) -> None:
        self._app = app
        self._settings = settings
        self._upload_paths = upload_paths

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        is_upload = any(fnmatchcase(scope["path"], path) for path in self._upload_paths)
        file_bytes = self._settings.max_upload_bytes if is_upload else 0
        await _Exchange(scope, receive, send, self._settings.client_stall_s, file_bytes).run(
            self._app
        )


def too_large(limit_bytes: int) -> HttpError:
    return HttpError(413, "too_large", f"the upload is past the limit of {limit_bytes:,} bytes")


class _Exchange:
    def __init__(
        self, scope: Scope, receive: Receive, send: Send, stall_s: float, file_bytes: int
    ) -> None:
        self._scope = scope
        self._receive = receive
        self._send = send
        self._stall_s = stall_s
        self._file_bytes = file_bytes
        self._declared_bytes = int(Headers(scope=scope).get("content-length", 0))
        self._received_bytes = self._progress_bytes = 0
        self._wait_left_s = stall_s
        self._json_body = bytearray()
        self._answered = False
        self._watcher: asyncio.Task[None] | None = None

    async def run(self, app: ASGIApp) -> None:
        self._work = asyncio.ensure_future(app(self._scope, self._read, self._write))
        try:
            await self._work
        except asyncio.CancelledError:
            task = asyncio.current_task()
            if task and task.cancelling():
                raise
        finally:
            if self._watcher:
                self._watcher.cancel()

    async def _read(self) -> Message:
        self._check_size(self._declared_bytes)
        loop = asyncio.get_running_loop()
        asked_s = loop.time()
        try:
            async with asyncio.timeout(self._wait_left_s):
                message = await self._receive()
        except TimeoutError:
            reason = f"the request body stalled or trickled for {self._stall_s:g} s"
            raise HttpError(408, "timeout", reason, headers={"connection": "close"}) from None
        if message["type"] == "http.disconnect":
            RequestState.of(self._scope).error_code = "client_gone"
            raise asyncio.CancelledError
        # Only time spent waiting for the client counts: a busy server is not the client's fault.
        self._wait_left_s -= loop.time() - asked_s
        self._received_bytes += len(message["body"])
        self._check_size(self._received_bytes)
        if self._received_bytes - self._progress_bytes >= MIN_BYTES_PER_S * self._stall_s:
            self._progress_bytes, self._wait_left_s = self._received_bytes, self._stall_s
        if not self._file_bytes:
            self._json_body += message["body"]
        if not message.get("more_body"):
            self._check_json()
            self._watcher = asyncio.create_task(self._watch())
        return message

    def _check_size(self, size_bytes: int) -> None:
        fields_bytes = MAX_UPLOAD_FIELDS_BYTES if self._file_bytes else MAX_FIELDS_BYTES
        if size_bytes > self._file_bytes + fields_bytes:
            raise too_large(self._file_bytes or MAX_FIELDS_BYTES)

    def _check_json(self) -> None:
        body = self._json_body
        try:
            check_json_shape(body.decode(json.detect_encoding(body), "replace"))
        except TooLargeError as error:  # FastAPI would turn any but an HTTP error into a 400.
            raise HttpError.of(error) from None

    async def _write(self, message: Message) -> None:
        self._answered = message["type"] == "http.response.body" and not message.get("more_body")
        try:
            async with asyncio.timeout(self._stall_s):
                await self._send(message)
        except TimeoutError:
            RequestState.of(self._scope).error_code = "client_not_reading"
            raise asyncio.CancelledError from None

    async def _watch(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        if not self._answered:
            RequestState.of(self._scope).error_code = "client_gone"
            self._work.cancel()
