"""`stream=true`: a file's transcript as server-sent events, while the work goes on."""

import asyncio
import json
from contextlib import aclosing
from dataclasses import replace
from typing import Any

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from macaw.batch import (
    Piece,
    Transcript,
    Transcription,
    TranscriptionOptions,
    done_event,
    piece_events,
    render,
)
from macaw.errors import MacawError
from macaw.server.common.errors import HttpError

HEARTBEAT_S = 10
_HEADERS = [
    (b"content-type", b"text/event-stream; charset=utf-8"),
    (b"cache-control", b"no-store"),
    (b"x-accel-buffering", b"no"),  # Or nginx holds the events back.
]


class EventStream(Response):
    def __init__(self, transcription: Transcription, options: TranscriptionOptions) -> None:
        super().__init__()
        self._transcription = transcription
        self._options = options

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def write(text: str, more: bool = True) -> None:
            await send({"type": "http.response.body", "body": text.encode(), "more_body": more})

        async def keep_proxies_waiting() -> None:
            while True:
                await asyncio.sleep(HEARTBEAT_S)
                await write(": working\n\n")

        await send({"type": "http.response.start", "status": 200, "headers": list(_HEADERS)})
        heartbeat = asyncio.create_task(keep_proxies_waiting())
        try:
            async with aclosing(self._transcription.pieces()) as pieces:
                async for piece in pieces:
                    events = map(_event, piece_events(piece, self._options))
                    await write("".join(events) + _progress(piece))
            ending = await asyncio.to_thread(_ending, self._transcription.transcript, self._options)
        except MacawError as error:
            scope["state"]["error_code"] = error.code
            ending = HttpError.of(error).event()
        finally:
            heartbeat.cancel()
        await write(ending, more=False)


def _event(payload: dict[str, Any]) -> str:
    # ASCII JSON: no text can hold anything that some reader takes for the end of a line.
    return f"data: {json.dumps(payload)}\n\n"


def _progress(piece: Piece) -> str:
    """A comment, because OpenAI's clients know no event for it."""
    return f": progress {json.dumps({'done_s': piece.done_s, 'duration_s': piece.duration_s})}\n\n"


def _ending(transcript: Transcript, options: TranscriptionOptions) -> str:
    done = done_event(transcript, options)
    if options.response_format in ("verbose_json", "srt", "vtt"):
        verbose = render(transcript, replace(options, response_format="verbose_json"))
        done["verbose_json"] = json.loads(verbose)
        done["srt"] = render(transcript, replace(options, response_format="srt"))
        done["vtt"] = render(transcript, replace(options, response_format="vtt"))
    return _event(done) + "data: [DONE]\n\n"
