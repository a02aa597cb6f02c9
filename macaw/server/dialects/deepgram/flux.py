"""The messages of Flux, `WS /v2/listen`, as a translation of the core's semantic turns."""

from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any

from macaw.errors import InvalidInputError
from macaw.models.manifest import Manifest
from macaw.protocol import commands, events
from macaw.server.dialects.deepgram.query import FluxQuery
from macaw.server.dialects.deepgram.stream import DeepgramDialect, is_cut_short, unknown_message
from macaw.server.dialects.deepgram.words import (
    final_words,
    partial_words,
    text_of,
    word_fields,
)
from macaw.server.live.dialect import Message
from macaw.text.words import Word

_THRESHOLDS = ("eot_threshold", "eager_eot_threshold", "eot_timeout_ms")
_TRIGGERS = {"semantic": "model", "commit": "manual", "close": "manual"}


class FluxDialect(DeepgramDialect[FluxQuery]):
    def __init__(self, query: FluxQuery, model: Manifest) -> None:
        super().__init__(query, model)
        self._sequence_ids = count()
        self._turn_index = 0
        self._language: str | None = None
        self._forget_turn()

    def settings(self, query: FluxQuery) -> dict[str, Any]:
        return super().settings(query) | {
            "commit_strategy": "semantic",
            "turn_end_threshold": query.eot_threshold,
            "max_turn_silence_ms": query.eot_timeout_ms,
            "audio_timeout_ms": query.eot_timeout_ms,
        }

    def read_command(self, message: Message) -> Iterator[commands.Command]:
        if message["type"] == "ForceEndTurn":
            yield commands.Commit()
        elif message["type"] != "KeepAlive":
            raise unknown_message(message, "ForceEndTurn")

    def read_changes(self, message: Message) -> dict[str, Any]:
        thresholds = message.get("thresholds") or {}
        if not isinstance(thresholds, dict):
            raise InvalidInputError("thresholds must be an object")
        changes = {name: thresholds.get(name) for name in _THRESHOLDS}
        changes["language_hint"] = message.get("language_hints")
        return {name: value for name, value in changes.items() if value is not None}

    def configured(self) -> Message:
        thresholds = self.query.model_dump(include=set(_THRESHOLDS), exclude_none=True)
        hints = {"language_hints": self.query.language_hint} if self.query.language_hint else {}
        return self._message(
            "ConfigureSuccess", thresholds=thresholds, keyterms=self.query.keyterm, **hints
        )

    def not_configured(self, error: events.Error) -> Message:
        return self._problem("ConfigureFailure", error.code, error.message)

    def error(self, error: events.Error) -> Message:
        """Clients hang up on an `Error`, so whatever the stream survives is a `Warning`."""
        return self._problem("Warning" if error.recoverable else "Error", error.code, error.message)

    def write(self, event: events.Event, seq: int) -> Iterable[Message]:
        messages = super().write(event, seq)
        return [message | {"sequence_id": next(self._sequence_ids)} for message in messages]

    def translate(self, event: events.Event) -> Iterator[Message]:
        match event:
            case events.SessionCreated():
                yield self._message("Connected")
            case events.PartialTranscript():
                start_ms = self.onsets[event.participant_id][0].timestamp_ms
                words = partial_words(event, start_ms)
                yield from self._hear(words, start_ms, event.timestamp_ms)
            case events.TurnPaused(final=final) if final:
                yield from self._pause(final, event.end_probability)
            case events.TurnResumed():
                self._end_confidence = 0.0
                yield from self._withdraw_eager_end()
            case events.FinalTranscript():
                yield from self._end(event)
        for warning in getattr(event, "warnings", None) or ():
            yield self._problem("Warning", warning.code, warning.message)

    def _forget_turn(self) -> None:
        self._start_ms: int | None = None
        """Set with the first words. Noise starts no turn, as agents stop talking at the start."""
        self._end_ms = 0
        self._earlier_words: list[Word] = []
        """Of the finals that the core cut for their length. To Flux they are all one turn."""
        self._words: list[Word] = []
        self._is_eager = False
        self._end_confidence = 0.0

    def _hear(
        self, words: list[Word], start_ms: int, end_ms: int, as_update: bool = True
    ) -> Iterator[Message]:
        words = self._earlier_words + words
        is_news = text_of(words) != text_of(self._words)
        self._words, self._end_ms = words, end_ms
        if self._start_ms is None and words:
            self._start_ms = start_ms
            yield self._turn_info("StartOfTurn")
        elif is_news:
            yield from self._withdraw_eager_end()
            if as_update:
                yield self._turn_info("Update")

    def _pause(self, final: events.FinalTranscript, end_probability: float) -> Iterator[Message]:
        threshold, words = self.query.eager_eot_threshold, final_words(final)
        is_eager = bool(words) and threshold is not None and end_probability >= threshold
        self._end_confidence, self._language = end_probability, final.language
        yield from self._hear(words, final.start_ms, final.end_ms, as_update=not is_eager)
        if is_eager:
            self._is_eager = True
            yield self._turn_info("EagerEndOfTurn")

    def _withdraw_eager_end(self) -> Iterator[Message]:
        if self._is_eager:
            self._is_eager = False
            yield self._turn_info("TurnResumed")

    def _end(self, final: events.FinalTranscript) -> Iterator[Message]:
        self._language, goes_on = final.language, self.goes_on(final) or is_cut_short(final)
        yield from self._hear(final_words(final), final.start_ms, final.end_ms, as_update=goes_on)
        if goes_on:
            self._earlier_words = self._words
            return
        if self._start_ms is not None:
            trigger = _TRIGGERS.get(final.reason, "timeout")
            if trigger == "model":  # The silence since the pause has made up the difference.
                self._end_confidence = max(self._end_confidence, self.query.eot_threshold)
            yield self._turn_info("EndOfTurn") | {"trigger": trigger}
            self._turn_index += 1
        elif final.reason == "commit":
            yield self._problem("Warning", "force_end_turn_no_active_turn", "no turn is under way")
        self._forget_turn()

    def _turn_info(self, event: str) -> Message:
        tells_language = self.query.detects_language and self._language
        return self._message(
            "TurnInfo",
            event=event,
            turn_index=self._turn_index,
            audio_window_start=(self._start_ms or 0) / 1000,
            audio_window_end=self._end_ms / 1000,
            transcript=text_of(self._words),
            words=[word_fields(word) for word in self._words],
            end_of_turn_confidence=self._end_confidence,
            **({"languages": [self._language]} if tells_language else {}),
        )

    def _problem(self, kind: str, code: str, description: str) -> Message:
        fields = {"code": code.upper(), "description": description}
        return {"type": kind, **fields} if kind == "Error" else self._message(kind, **fields)

    def _message(self, kind: str, **fields: Any) -> Message:
        return {"type": kind, "request_id": self.request_id, **fields}
