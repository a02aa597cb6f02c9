"""What the upload routes of all dialects share: a slot, temporary storage, and a transcriber."""

import json
from collections.abc import AsyncIterator
from contextlib import closing
from typing import Annotated, BinaryIO

from fastapi import Depends, Request

from macaw.batch.storage import temporary_file
from macaw.batch.transcriber import FileTranscriber
from macaw.jobs.counts import Counts
from macaw.server.common.call_record import CallRecord
from macaw.server.common.limits import MAX_FIELDS_BYTES, too_large
from macaw.server.common.request_state import RequestState
from macaw.server.common.runtime import Runtime
from macaw.text.transcript import Notice

# A proxy takes about 4 KB of headers in all.
_MAX_HEADER_CHARS = 3000


async def _upload(request: Request) -> AsyncIterator[tuple[BinaryIO, FileTranscriber]]:
    runtime, state = Runtime.of(request), RequestState.of(request)
    key_id, state.file_record = state.grant.key_id, CallRecord(state.grant.key_id)
    settings = runtime.settings_of(key_id)
    transcriber = FileTranscriber(settings, runtime.scheduler, runtime.decoders, key_id)
    with (
        runtime.uploads.take(key_id),
        temporary_file(runtime.settings) as file,
        closing(transcriber),
    ):
        try:
            yield file, transcriber
        finally:
            state.file_record.fields |= (report := transcriber.report())
            if "audio_s" in report:
                runtime.usage.add(key_id, report["model"], Counts(report["audio_s"], files=1))


Upload = Annotated[tuple[BinaryIO, FileTranscriber], Depends(_upload)]


async def _key_id(request: Request) -> str:
    return RequestState.of(request).grant.key_id


KeyId = Annotated[str, Depends(_key_id)]


def declared_bytes(request: Request) -> int:
    """0 if the body comes in chunks."""
    return int(request.headers.get("content-length", 0))


async def read_short_body(request: Request, max_bytes: int = MAX_FIELDS_BYTES) -> bytes:
    """A body without audio, on a route whose limit is that of a file."""
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > max_bytes:
            raise too_large(max_bytes)
    return bytes(body)


def warnings_header(warnings: tuple[Notice, ...]) -> str:
    """ASCII JSON, so that no text can end the header. Messages are cut short to fit."""
    kept_chars = _MAX_HEADER_CHARS
    while True:
        entries = dict.fromkeys((each.code, each.message[:kept_chars]) for each in warnings)
        header = json.dumps([{"code": code, "message": message} for code, message in entries])
        if len(header) <= _MAX_HEADER_CHARS or not kept_chars:
            return header
        kept_chars //= 2
