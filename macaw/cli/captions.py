"""A live session run from the terminal: audio goes out, and lines of text come back."""

import asyncio
import concurrent.futures
import contextlib
import json
import shutil
import signal
import sys
import threading
from collections.abc import AsyncIterator, Iterator
from dataclasses import asdict, dataclass, fields

from macaw.batch.lines import columns
from macaw.cli.live_subtitles import SubtitleFile
from macaw.cli.output import warn
from macaw.client import LiveSession
from macaw.errors import InvalidInputError, UnavailableError
from macaw.protocol import events
from macaw.text.lines import one_line

SAVE_EVERY_S = 30
_CLEAR_LINE = "\r\x1b[K"
# They serve only to resume, and whoever has the token can take the session over.
_UNPRINTED_FIELDS = ("resume_token", "checkpoint")


@dataclass(frozen=True)
class Layout:
    as_json: bool = False
    shows_match: bool = False
    shows_names: bool = False
    subtitles: SubtitleFile | None = None


def show_captions(session: LiveSession, chunks: Iterator[bytes] | None, layout: Layout) -> None:
    """Without `chunks` it only listens, until the room is empty or Ctrl-C."""
    try:
        asyncio.run(_run(session, chunks, layout))
    except ExceptionGroup as group:
        raise group.exceptions[0] from None
    finally:
        _show_partial("")


async def _run(session: LiveSession, chunks: Iterator[bytes] | None, layout: Layout) -> None:
    async with session, _saving(layout.subtitles), asyncio.TaskGroup() as tasks:
        model = session.created.model and f" with {session.created.model}"
        print(f"Listening{model}. Ctrl-C stops.", file=sys.stderr)
        warned: set[str] = set()
        sending = tasks.create_task(_send(session, chunks))
        async for event in session:
            for warning in getattr(event, "warnings", None) or ():
                if warning.code not in warned:  # Every turn may bring the same one.
                    warned.add(warning.code)
                    _show_partial("")
                    warn(warning.message)
            if layout.subtitles:
                layout.subtitles.note(event)
            if layout.as_json:
                print(_json_of(event), flush=True)
            else:
                _show_text(event, layout)
            match event:
                case events.Error(code="invalid_audio"):
                    raise InvalidInputError(event.message)
                case events.Error(code="model_unavailable", segment_id=None):
                    raise UnavailableError(event.message)
                case events.Error():
                    print(one_line(f"macaw: {event.message}"), file=sys.stderr)
                case events.SessionClosed(reason="server_shutdown"):
                    pass  # If any audio was left over, the session raises next, with the cause.
                case events.SessionClosed(reason="room_empty"):
                    sending.cancel()
                case events.SessionClosed() if not sending.done():
                    raise UnavailableError(f"the server ended the session: {event.reason}")


@contextlib.asynccontextmanager
async def _saving(subtitles: SubtitleFile | None) -> AsyncIterator[None]:
    """Now and then, so that a killed program loses little, and however the session ends."""
    is_over = asyncio.Event()

    async def save_until_over() -> None:
        while subtitles and not is_over.is_set():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(is_over.wait(), SAVE_EVERY_S)
            with contextlib.suppress(OSError):  # The last save reports it, if it lasts.
                if not is_over.is_set():
                    await asyncio.to_thread(subtitles.save)

    saver = asyncio.create_task(save_until_over())
    try:
        yield
    finally:
        is_over.set()
        await saver
        if subtitles:
            subtitles.save()


def _show_text(event: events.Event, layout: Layout) -> None:
    if isinstance(event, events.PartialTranscript | events.TurnPaused):
        _show_partial(event.text)
    elif isinstance(event, events.FinalTranscript):
        _show_partial("")
        if event.text:
            match = f"\t{one_line(event.match or '')}" if layout.shows_match else ""
            is_named = layout.shows_names and event.participant_id != events.DEFAULT_PARTICIPANT
            names = [event.participant_id if is_named else None, event.speaker]
            name = "".join(f"{each}: " for each in names if each)
            print(one_line(name + event.text) + match, flush=True)
        if event.reason == "preempted":
            _show_note(f"{event.participant_id} was cut off: another speaker was given the floor")
    elif isinstance(event, events.SpeakerSuppressed):
        _show_note(f"{event.participant_id} is not transcribed: the speaker filter drops the audio")


def _show_note(text: str) -> None:
    _show_partial("")
    print(one_line(f"({text})"), file=sys.stderr)


def _json_of(event: events.Event) -> str:
    values = asdict(event)
    shown = {
        field.name: values[field.name]
        for field in fields(event)
        if field.metadata.get("wire", True) and field.name not in _UNPRINTED_FIELDS
    }
    return json.dumps({"type": event.type, **shown})


async def _send(session: LiveSession, chunks: Iterator[bytes] | None) -> None:
    """Until the audio ends or the first Ctrl-C. A second one stops the program at once."""
    loop = asyncio.get_running_loop()
    over: concurrent.futures.Future[None] = concurrent.futures.Future()

    def finish(error: Exception | None = None) -> None:
        with contextlib.suppress(concurrent.futures.InvalidStateError):
            over.set_exception(error) if error else over.set_result(None)

    def pump(chunks: Iterator[bytes]) -> None:
        try:
            for chunk in chunks:
                if over.done():
                    return
                asyncio.run_coroutine_threadsafe(session.send(chunk), loop).result()
            finish()
        except Exception as error:
            finish(error)

    if chunks is not None:  # A daemon, because a read of stdin cannot be interrupted.
        threading.Thread(target=pump, args=[chunks], daemon=True).start()
    earlier_handler = signal.signal(signal.SIGINT, lambda *_: loop.call_soon_threadsafe(finish))
    try:
        await asyncio.wrap_future(over)
    finally:
        signal.signal(signal.SIGINT, earlier_handler)
    await session.close()


def _show_partial(text: str) -> None:
    """As much of its end as fits on one line, dimmed."""
    if not sys.stderr.isatty():
        return
    shown, columns_left = "", shutil.get_terminal_size().columns - 1
    for character in reversed(one_line(text)):
        columns_left -= columns(character)
        if columns_left < 0:
            break
        shown = character + shown
    print(f"{_CLEAR_LINE}\x1b[2m{shown}\x1b[0m", end="", file=sys.stderr, flush=True)
