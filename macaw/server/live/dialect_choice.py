"""Tells which of the two protocols on `/v1/realtime` a client speaks."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

from starlette.websockets import WebSocket

from macaw.errors import InvalidInputError
from macaw.server.live.dialect import Dialect, Message, parse_message
from macaw.server.live.native import NativeDialect
from macaw.server.live.openai_dialect import OPENAI_ONLY_TYPES, OpenAIDialect
from macaw.server.live.openai_options import OpenAIOptions
from macaw.session.commands import Command
from macaw.session.events import Event, SessionCreated


def choose_dialect(socket: WebSocket) -> Dialect:
    query, headers, offered = socket.query_params, socket.headers, socket.scope["subprotocols"]
    protocol = query.get("protocol", "").lower()
    if protocol not in ("", "native", "openai"):
        raise InvalidInputError("protocol must be native or openai", param="protocol")
    if protocol == "native":
        return NativeDialect()
    # A client secret brings along the session that it was made for.
    options = socket.scope["state"].get("secret_payload") or OpenAIOptions()
    if model := query.get("model"):
        options = options.with_model(model)
    has_intent = query.get("intent") == "transcription"
    is_beta = "openai-beta" in headers or any(name.startswith("openai-beta") for name in offered)
    from_browser = any(name == "realtime" or name.startswith("openai-") for name in offered)
    if protocol or has_intent or is_beta or from_browser or "x-stainless-lang" in headers:
        return OpenAIDialect(options, is_beta=is_beta, greets_as_beta=is_beta and has_intent)
    return NativeUntilToldOtherwise(OpenAIDialect(options))


class NativeUntilToldOtherwise:
    """For a handshake with no sign of either: greet as both, and let the first frame decide."""

    def __init__(self, openai: OpenAIDialect) -> None:
        self.resumable = True
        self.opening_changes: Mapping[str, Any] = {}
        self._chosen: Dialect = NativeDialect()
        self._other: OpenAIDialect | None = openai

    def read(self, frame: str | bytes) -> Iterable[Command]:
        openai, self._other = self._other, None
        if openai and _is_openai_frame(frame):
            self._chosen, self.resumable = openai, False
            yield openai.take_over()
        yield from self._chosen.read(frame)

    def write(self, event: Event, seq: int) -> Iterable[Message]:
        messages = self._chosen.write(event, seq)
        if self._other and isinstance(event, SessionCreated):
            (greeting,), (openai_greeting,) = messages, self._other.write(event, seq)
            return (openai_greeting | greeting,)
        return messages


def _is_openai_frame(frame: str | bytes) -> bool:
    with contextlib.suppress(InvalidInputError):
        return isinstance(frame, str) and parse_message(frame)["type"] in OPENAI_ONLY_TYPES
    return False
