"""What both live routes share: the audio's format, `Configure`, `CloseStream`, and failures."""

from abc import abstractmethod
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import Any, Generic, TypeVar

from macaw.errors import InvalidInputError, MacawError
from macaw.models.manifest import Manifest
from macaw.protocol import commands, events
from macaw.server.dialects.deepgram.formats import declared_settings, sniffed_settings
from macaw.server.dialects.deepgram.query import REFUSED, Query
from macaw.server.dialects.deepgram.replies import request_id
from macaw.server.live.broadcast import SHUTDOWN
from macaw.server.live.dialect import Dialect, Message, parse_message
from macaw.session.config import DAY_MS
from macaw.text.options import TEXT_OPTION_NAMES

QueryT = TypeVar("QueryT", bound=Query)

_CLOSE_FRAMES = {
    "invalid_audio": (1008, "DATA-0000"),
    "error": (1011, "NET-0000"),
    "idle": (1011, "NET-0001"),
    "hold_timeout": (1011, "NET-0001"),
}


class DeepgramDialect(Dialect, Generic[QueryT]):
    knows_audio_format = True

    def __init__(self, query: QueryT, model: Manifest, splits_channels: bool = False) -> None:
        self.query, self.model = query, model
        self.request_id = request_id()
        self.log_fields = query.log_fields(self.request_id)
        self.close_frames = dict(_CLOSE_FRAMES)
        self.channels = query.channels if splits_channels else 1
        """How many are transcribed apart."""
        self.onsets: dict[str, deque[events.SpeechStarted]] = defaultdict(deque)
        """By participant, of the turns that have no final yet."""
        self._splits_channels = splits_channels
        self._head = None if query.encoding and "opus" not in query.encoding else b""
        """The first bytes, while they have yet to say what the audio is."""
        self._wanted_query: QueryT | None = None
        self._is_configuring = False
        self._failure: events.Error | None = None
        self.opening_changes = {
            **self.settings(query),
            **declared_settings(query, splits_channels),
            "model": model.name,
            "tag": query.joined_tags,
            "word_timestamps": model.capabilities.word_timestamps,
            "hold_timeout_ms": DAY_MS,  # Deepgram ends no stream for its silence.
        }

    def settings(self, query: QueryT) -> dict[str, Any]:
        """The session's settings, of those that `Configure` may change."""
        language, languages = query.language_tags(self.model)
        text = dict.fromkeys(TEXT_OPTION_NAMES) | query.text.chosen
        return {"language": language, "languages": languages, "hot_words": query.hot_words, **text}

    @abstractmethod
    def read_command(self, message: Message) -> Iterable[commands.Command]: ...

    def read_changes(self, message: Message) -> dict[str, Any]:
        """The query parameters that a `Configure` replaces, beside its features and key terms."""
        return {}

    @abstractmethod
    def translate(self, event: events.Event) -> Iterable[Message]: ...

    @abstractmethod
    def configured(self) -> Message: ...

    @abstractmethod
    def not_configured(self, error: events.Error) -> Message: ...

    @abstractmethod
    def error(self, error: events.Error) -> Message: ...

    def read(self, frame: str | bytes) -> Iterator[commands.Command]:
        self._is_configuring = False
        if isinstance(frame, bytes):
            yield from self.read_audio(frame)
        elif (message := parse_message(frame))["type"] == "CloseStream":
            yield from self.end("client_close")
        elif message["type"] == "Configure":
            yield self._read_configure(message)
        else:
            yield from self.read_command(message)
        if self._failure:
            yield commands.Close("invalid_audio")

    def read_audio(self, data: bytes, is_last: bool = False) -> Iterator[commands.Command]:
        if self._head is not None:
            data = self._head = self._head + data
            try:
                settings = sniffed_settings(data, self.query, self._splits_channels, is_last)
            except MacawError as error:
                self._failure = events.Error("invalid_audio", error.message, recoverable=False)
                self._head = None
                return
            if settings is None:
                return
            self._head = None
            self.channels = settings["input_channels"] if self._splits_channels else 1
            yield commands.Configure(settings)
        if data and not self._failure:
            yield commands.AppendAudio(data)

    def end(self, reason: str) -> Iterator[commands.Command]:
        if self._head:
            yield from self.read_audio(b"", is_last=True)
        yield commands.Close("invalid_audio" if self._failure else reason)

    def write(self, event: events.Event, seq: int) -> Iterable[Message]:
        match event:
            case events.SessionConfigured() if self._is_configuring and self._wanted_query:
                self.query, self._is_configuring = self._wanted_query, False
                return [self.configured(), *self.translate(event)]
            case events.Error(code="session_closing"):
                return []
            case events.Error(segment_id=None, recoverable=True) if self._is_configuring:
                self._is_configuring = False
                return [self.not_configured(event)]
            case events.Error(code="invalid_audio" | "invalid_setting" | "too_many_participants"):
                # It is told after the last finals, as the cause of the close.
                self._failure = events.Error("invalid_audio", event.message, recoverable=False)
                return []
            case events.Error():
                return [self.error(event)]
            case events.SessionClosed() if self._failure:
                return [self.error(self._failure), *self.translate(event)]
            case events.SpeechStarted():
                self.onsets[event.participant_id].append(event)
            case events.FinalTranscript():
                onsets = self.onsets[event.participant_id]
                if onsets and onsets[0].segment_id == event.segment_id:
                    onsets.popleft()
                if is_cut_short(event):  # The SDKs take the usual 1001 for a normal end.
                    self.close_frames[SHUTDOWN] = 1011, f"NET-0000: {events.CUT_SHORT.message}"
        return list(self.translate(event))

    def goes_on(self, final: events.FinalTranscript) -> bool:
        """Whether the turn was cut only for its length, and the next one continues it."""
        return final.reason == "max_duration" and bool(self.onsets[final.participant_id])

    def _read_configure(self, message: Message) -> commands.Command:
        self._is_configuring, self._wanted_query = True, None
        changes = self.read_changes(message) | _features(message)
        if (keyterms := message.get("keyterms")) is not None:
            changes["keyterm"] = [keyterms] if isinstance(keyterms, str) else keyterms
        given = self.query.model_dump(exclude_unset=True)
        self._wanted_query = self.query.checked(given | changes)
        earlier, settings = self.settings(self.query), self.settings(self._wanted_query)
        return commands.Configure({k: v for k, v in settings.items() if v != earlier[k]})


def is_cut_short(final: events.FinalTranscript) -> bool:
    return events.CUT_SHORT in (final.warnings or ())


def _features(message: Message) -> dict[str, Any]:
    features = message.get("features") or {}
    if not isinstance(features, dict):
        raise InvalidInputError("features must be an object")
    if refused := [name for name in REFUSED if features.get(name)]:
        raise InvalidInputError(f"{refused[0]} is not supported: {REFUSED[refused[0]]}")
    if "redact" in message:
        raise InvalidInputError("redact belongs in features")
    changes = {
        name: features[name] for name in ("punctuate", *TEXT_OPTION_NAMES) if name in features
    }
    for name in changes.keys() & {"redact", "replace"}:
        changes[name] = (
            changes[name] if isinstance(changes[name], list) else [str(changes[name] or "false")]
        )
    return changes


def unknown_message(message: Message, known: str) -> InvalidInputError:
    text = f"unknown message {message['type'][:64]!r}; known: {known}, Configure, CloseStream"
    return InvalidInputError(text, "unknown_command")
