"""Macaw's own wire dialect."""

from collections.abc import Iterable
from dataclasses import asdict, fields, is_dataclass
from typing import Any

from cachetools import LRUCache, cached

from macaw.errors import InvalidInputError
from macaw.protocol import commands
from macaw.protocol.events import Event
from macaw.server.live.dialect import Dialect, Message, decode_audio_field, parse_message
from macaw.session.config import check_name

MAX_CLOCK_MS = 10**12
COMMAND_TYPES = (
    "session.configure",
    "participant.audio",
    "participant.leave",
    "input_audio_buffer.commit",
    "input_audio_buffer.clear",
    "session.continue",
    "session.close",
    "session.cancel",
)


class NativeDialect(Dialect):
    resumable = True

    def read(self, frame: str | bytes) -> Iterable[commands.Command]:
        if isinstance(frame, bytes):
            return (commands.AppendAudio(frame),)
        return (_command(parse_message(frame)),)

    def write(self, event: Event, seq: int) -> Iterable[Message]:
        return (_message(event, seq)[0],)


@cached(LRUCache(1), key=lambda event, seq: (id(event), seq))
def _message(event: Event, seq: int) -> tuple[Message, Event]:
    """Made once for a whole room. The cache holds on to the event, so that its id stays its own."""
    message: Message = {"type": event.type, "seq": seq}
    for field in fields(event):
        value = getattr(event, field.name)
        is_asked_for = getattr(event, field.metadata.get("null_with", ""), False)
        is_unused = field.default is None and value is None and not is_asked_for
        if field.metadata.get("wire", True) and not is_unused:
            message[field.name] = _plain(value)
    for word in message.get("words") or ():
        if word["speaker"] is None:
            del word["speaker"]
    return message, event


def _plain(value: Any) -> Any:
    """Unlike `asdict`, it copies no dictionary: a configuration may hold 10,000 hot words."""
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value


def _command(message: Message) -> commands.Command:
    name = message.get("participant_id")
    match kind := message.pop("type"):
        case "session.configure":
            return commands.Configure(message)
        case "participant.audio":
            # The session refuses a bad name, and the audio then still counts towards a resume.
            name = name if isinstance(name, str) else ""
            return commands.AppendAudio(decode_audio_field(message), name)
        case "participant.leave":
            return commands.Leave(check_name(name))
        case "input_audio_buffer.commit":
            return commands.Commit(None if name is None else check_name(name))
        case "input_audio_buffer.clear":
            return commands.Clear()
        case "session.continue":
            return _continue(message)
        case "session.close":
            return commands.Close()
        case "session.cancel":
            return commands.Cancel()
    raise InvalidInputError(
        f"unknown command {kind[:64]!r}; known: {', '.join(COMMAND_TYPES)}", "unknown_command"
    )


def _continue(message: Message) -> commands.Continue:
    timestamp_ms, start_ms = message.get("timestamp_ms"), message.get("start_ms", {})
    if isinstance(start_ms, dict) and all(
        type(each) is int and 0 <= each <= MAX_CLOCK_MS
        for each in (timestamp_ms, *start_ms.values())
    ):
        return commands.Continue(message["timestamp_ms"], start_ms)
    raise InvalidInputError(
        "session.continue takes a checkpoint's timestamp_ms and start_ms: whole milliseconds, "
        "the latter by participant",
        "invalid_command",
    )
