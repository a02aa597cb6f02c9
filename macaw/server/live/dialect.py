"""What a wire dialect must do. It only translates: all state of a session is in the core."""

import binascii
import contextlib
import string
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any

from macaw.errors import InvalidInputError, TooLargeError
from macaw.protocol.commands import Close, Command
from macaw.protocol.events import Event
from macaw.server.common.json_shape import parse_json

Message = dict[str, Any]

# Enough for the longest lists, in any spelling.
MAX_COMMAND_CHARS = 6 << 20
_SPACES = string.whitespace.encode()


class Dialect(ABC):
    resumable = False
    opening_changes: Mapping[str, Any] = MappingProxyType({})
    """Where the dialect's default settings differ from the core's."""
    log_fields: Mapping[str, Any] = MappingProxyType({})
    """For the call's record in the log, such as the ids by which the client knows the call."""
    knows_audio_format = False
    """The stream itself says how its audio is encoded, so a client secret cannot change that."""

    @abstractmethod
    def read(self, frame: str | bytes) -> Iterable[Command]:
        """The commands in a client's frame. A `MacawError` refuses it."""

    @abstractmethod
    def write(self, event: Event, seq: int) -> Iterable[Message]:
        """The messages that tell a client of an event. They must not be changed afterwards."""

    def end(self, reason: str) -> Iterable[Command]:
        """The commands for the transport's `EndOfInput`."""
        return (Close(reason),)

    def acknowledge(self) -> Iterable[Message]:
        """The messages that are due because a frame has been wholly taken."""
        return ()

    def write_silence(self, silent_until_ms: Callable[[str], int | None]) -> Iterable[Message]:
        """The messages that are due because a participant is silent, which no event marks."""
        return ()


def parse_message(text: str) -> Message:
    message = parse_json(text)
    if not isinstance(message, dict) or not isinstance(message.get("type"), str):
        raise InvalidInputError('a command must be a JSON object with a "type"', "invalid_command")
    audio = message.get("audio")
    if len(text) - (len(audio) if isinstance(audio, str) else 0) > MAX_COMMAND_CHARS:
        raise TooLargeError(f"only audio may be longer than {MAX_COMMAND_CHARS:,} characters")
    return message


def decode_audio_field(message: Message) -> bytes:
    if isinstance(text := message.get("audio"), str):
        with contextlib.suppress(ValueError):
            data = text.encode("ascii")
            if any(space in data for space in _SPACES):  # As between the lines of wrapped base64.
                data = data.translate(None, _SPACES)
            return binascii.a2b_base64(data, strict_mode=True)
    raise InvalidInputError("audio must be base64 text", "invalid_command", "audio")
