"""OpenAI's realtime transcription protocol, current and beta, as a translation of the core's."""

import secrets
from collections.abc import Iterable, Iterator
from typing import Any

from macaw.errors import InvalidInputError
from macaw.protocol import commands, events
from macaw.server.dialects.openai.items import ItemWriter, warnings_field
from macaw.server.dialects.openai.options import OpenAIOptions, is_flat
from macaw.server.live.dialect import Dialect, Message, decode_audio_field, parse_message

OPENAI_ONLY_TYPES = ("session.update", "transcription_session.update", "input_audio_buffer.append")
# Agent frameworks give up on an `error` event, but try again after a bare close.
_CODES_LEFT_TO_THE_CLOSE = ("too_many_sessions", "shutting_down")


class OpenAIDialect(Dialect):
    def __init__(
        self, options: OpenAIOptions, is_beta: bool = False, greets_as_beta: bool = False
    ) -> None:
        settings = options.core_settings().items()
        self.opening_changes = {k: v for k, v in settings if v is not None}
        self._options = options
        self._greets_as_beta = greets_as_beta
        self._session_id = ""
        self._items = ItemWriter("", is_beta)
        self._client_event_id: object = None
        # An update holds only once the core has accepted it: its options, reply type and form.
        self._update: tuple[OpenAIOptions, str, bool] | None = None

    def take_over(self) -> commands.Command:
        """Bring a session that began with the core's defaults to this dialect's."""
        return commands.Configure(self.opening_changes)

    def read(self, frame: str | bytes) -> Iterable[commands.Command]:
        self._client_event_id = self._update = None
        if isinstance(frame, bytes):
            return (commands.AppendAudio(frame),)
        message = parse_message(frame)
        self._client_event_id = message.get("event_id")
        match kind := message["type"]:
            case "input_audio_buffer.append":
                return (commands.AppendAudio(decode_audio_field(message)),)
            case "input_audio_buffer.commit":
                self._items.expect_commit()
                return (commands.Commit(),)
            case "input_audio_buffer.clear":
                self._items.expect_clear()
                return (commands.Clear(),)
            case "session.update" | "transcription_session.update":
                return (self._read_update(kind, message.get("session")),)
        raise InvalidInputError(
            f"{kind[:64]!r} is not supported: this server only transcribes", "unknown_event", "type"
        )

    def write(self, event: events.Event, seq: int) -> Iterable[Message]:
        return [
            message | {"event_id": f"event_{secrets.token_hex(10)}"}
            for message in self._translate(event)
        ]

    def _read_update(self, kind: str, session: Any) -> commands.Command:
        options = self._options.updated(session)
        has_beta_name = kind.startswith("transcription_session")
        flat = is_flat(session or {}) or (has_beta_name and "audio" not in (session or {}))
        self._update = (options, f"{kind}d", flat)
        self._items.is_beta |= has_beta_name
        settings, earlier = options.core_settings(), self._options.core_settings()
        return commands.Configure({k: v for k, v in settings.items() if v != earlier[k]})

    def _translate(self, event: events.Event) -> Iterator[Message]:
        match event:
            case events.SessionCreated():
                self._session_id = event.session_id
                self._items.session_id = event.session_id
                name = "transcription_session" if self._greets_as_beta else "session"
                greeting = self._session_message(f"{name}.created", flat=self._greets_as_beta)
                yield greeting | warnings_field(event.warnings)
            case events.SessionConfigured() if self._update:
                self._options, reply_type, flat = self._update
                yield self._session_message(reply_type, flat) | warnings_field(event.warnings)
            case events.AudioCleared():
                yield {"type": event.type}
                yield from self._items.clear(self._options)
            case events.SessionClosed():
                yield from self._items.flush(self._options)
            case events.TurnEvent():
                yield from self._items.write(event, self._options)
            case events.Error() if event.segment_id is not None:
                yield from self._items.fail(event.segment_id, event, self._options)
            case events.Error() if event.code not in _CODES_LEFT_TO_THE_CLOSE:
                yield self._error_message(event)

    def _session_message(self, kind: str, flat: bool) -> Message:
        return {"type": kind, "session": self._options.describe(self._session_id, flat)}

    def _error_message(self, error: events.Error) -> Message:
        is_ours = error.code == "internal_error"
        details = {
            "type": "server_error" if is_ours else "invalid_request_error",
            "code": error.code,
            "message": error.message,
            "param": error.param,
            "event_id": self._client_event_id if isinstance(self._client_event_id, str) else None,
        }
        return {"type": "error", "error": details}
