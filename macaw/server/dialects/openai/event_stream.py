"""`stream=true` and `progress=true`: server-sent events, while the work on a file goes on."""

import asyncio
import json
from contextlib import aclosing
from dataclasses import asdict
from typing import Any

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from macaw.batch.formats import done_event, piece_events, render, warnings_beside
from macaw.batch.options import TranscriptionOptions
from macaw.batch.transcription import Piece, Transcription
from macaw.errors import MacawError
from macaw.server.common.errors import HttpError
from macaw.server.common.request_state import RequestState
from macaw.text.transcript import Transcript

HEARTBEAT_S = 10
_DONE = "data: [DONE]\n\n"
_HEADERS = {
    "content-type": "text/event-stream; charset=utf-8",
    "cache-control": "no-store",
    "x-accel-buffering": "no",  # Or nginx holds the events back.
}


class EventStream(Response):
    def __init__(
        self,
        transcription: Transcription,
        options: TranscriptionOptions,
        sends_text: bool,
        headers: dict[str, str],
    ) -> None:
        super().__init__(headers=_HEADERS | headers)
        del self.headers["content-length"]
        self._transcription = transcription
        self._options = options
        self._sends_text = sends_text

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def write(text: str, more: bool = True) -> None:
            await send({"type": "http.response.body", "body": text.encode(), "more_body": more})

        async def keep_proxies_waiting() -> None:
            while True:
                await asyncio.sleep(HEARTBEAT_S)
                await write(": working\n\n")

        await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
        heartbeat = asyncio.create_task(keep_proxies_waiting())
        try:
            async with aclosing(self._transcription.pieces()) as pieces:
                async for piece in pieces:
                    events = piece_events(piece, self._options) if self._sends_text else ()
                    await write("".join(map(_event, events)) + _progress(piece))
            end = _ending if self._sends_text else _result
            ending = await asyncio.to_thread(end, self._transcription.transcript, self._options)
        except MacawError as error:
            RequestState.of(scope).error_code = error.code
            ending = HttpError.of(error).event()
        finally:
            heartbeat.cancel()
        await write(ending, more=False)


def _event(payload: dict[str, Any]) -> str:
    # ASCII JSON: no text can hold anything that some reader takes for the end of a line.
    # Subtitle Edit reads only events that are named.
    return f"event: {payload['type']}\ndata: {json.dumps(payload)}\n\n"


def _progress(piece: Piece) -> str:
    """A comment, because OpenAI's clients know no event for it."""
    return f": progress {json.dumps({'done_s': piece.done_s, 'duration_s': piece.duration_s})}\n\n"


def _ending(transcript: Transcript, options: TranscriptionOptions) -> str:
    return _event(done_event(transcript, options)) + _DONE


def _result(transcript: Transcript, options: TranscriptionOptions) -> str:
    """The body that a plain request would have got."""
    warnings = warnings_beside(transcript, options) or transcript.warnings
    result = {"body": render(transcript, options), "warnings": list(map(asdict, warnings))}
    return _event({"type": "transcript.result", **result}) + _DONE
