"""What a wire dialect must do. It only translates: all state of a session is in the core."""

import base64
import json
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

from macaw.errors import InvalidInputError
from macaw.protocol.commands import Command
from macaw.protocol.events import Event

Message = dict[str, Any]


class Dialect(Protocol):
    resumable: bool
    opening_changes: Mapping[str, Any]
    """Where the dialect's default settings differ from the core's."""

    def read(self, frame: str | bytes) -> Iterable[Command]:
        """The commands in a client's frame. A `MacawError` refuses it."""

    def write(self, event: Event, seq: int) -> Iterable[Message]:
        """The messages that tell a client of an event."""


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
