"""What a wire dialect must do. It only translates: all state of a session is in the core."""

import base64
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any

from macaw.errors import InvalidInputError
from macaw.protocol.commands import Close, Command
from macaw.protocol.events import Event

Message = dict[str, Any]


class Dialect(ABC):
    resumable = False
    opening_changes: Mapping[str, Any] = MappingProxyType({})
    """Where the dialect's default settings differ from the core's."""
    knows_audio_format = False
    """The stream itself says how its audio is encoded, so a client secret cannot change that."""

    @abstractmethod
    def read(self, frame: str | bytes) -> Iterable[Command]:
        """The commands in a client's frame. A `MacawError` refuses it."""

    @abstractmethod
    def write(self, event: Event, seq: int) -> Iterable[Message]:
        """The messages that tell a client of an event."""

    def end(self, reason: str) -> Iterable[Command]:
        """The commands for the transport's `EndOfInput`."""
        return (Close(reason),)

    def write_silence(self, silent_until_ms: Callable[[str], int | None]) -> Iterable[Message]:
        """The messages that are due because a participant is silent, which no event marks."""
        return ()


def parse_message(text: str) -> Message:
    try:
        message = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"a text frame must be JSON: {error}", "invalid_json") from None
    if not isinstance(message, dict) or not isinstance(message.get("type"), str):
        raise InvalidInputError('a command must be a JSON object with a "type"', "invalid_command")
    return message


def decode_audio_field(message: Message) -> bytes:
    try:
        return base64.b64decode("".join(message["audio"].split()), validate=True)
    except (KeyError, AttributeError, ValueError):
        raise InvalidInputError("audio must be base64 text", "invalid_command", "audio") from None
