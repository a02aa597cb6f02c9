"""The messages of `WS /v1/listen`, as a translation of the core's."""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any

from macaw.errors import InvalidInputError
from macaw.models.manifest import Manifest
from macaw.protocol import commands, events
from macaw.server.dialects.deepgram import replies
from macaw.server.dialects.deepgram.query import LiveQuery
from macaw.server.dialects.deepgram.stream import DeepgramDialect, is_cut_short, unknown_message
from macaw.server.dialects.deepgram.words import (
    final_words,
    partial_words,
    transcript_fields,
)
from macaw.server.live.dialect import Message
from macaw.text.words import Word

# Deepgram's own default is 10 ms. So short a pause would cut every sentence into words, each heard
# without the others, so it gets the session's default instead.
MIN_ENDPOINTING_MS = 100
_VARIANTS = {
    "invalid_audio": "DATA-0000",
    **dict.fromkeys(("invalid_json", "invalid_command", "unknown_command"), "SchemaError"),
}


class ResultsDialect(DeepgramDialect[LiveQuery]):
    def __init__(self, query: LiveQuery, model: Manifest) -> None:
        super().__init__(query, model, query.multichannel)
        self._metadata = replies.request_metadata(model)
        self._digest = hashlib.sha256()
        self._has_audio = False
        self._warnings: dict[str, str] = {}
        self._last_word_ends_ms: dict[str, int] = {}
        """By participant, while an `UtteranceEnd` is owed."""

    def settings(self, query: LiveQuery) -> dict[str, Any]:
        pause_ms = query.endpointing if isinstance(query.endpointing, int) else 0
        return super().settings(query) | {
            "enable_partial_transcripts": query.interim_results,
            "diarize": query.tells_voices,
            "cancel_echo": query.cancel_echo,
            "min_silence_duration_ms": pause_ms if pause_ms >= MIN_ENDPOINTING_MS else None,
        }

    def read(self, frame: str | bytes) -> Iterator[commands.Command]:
        if isinstance(frame, bytes):
            self._digest.update(frame)
            self._has_audio = True
        return super().read(frame or '{"type": "CloseStream"}')  # Its deprecated spelling.

    def read_command(self, message: Message) -> Iterator[commands.Command]:
        if message["type"] == "Finalize":
            channel = message.get("channel")
            if channel not in (None, *range(self.channels)):
                raise InvalidInputError(
                    "Finalize names no channel of this stream", "invalid_command"
                )
            is_one = channel is not None and self.channels > 1 and self._has_audio
            yield commands.Commit(str(int(channel or 0)) if is_one else None)
        elif message["type"] != "KeepAlive":
            raise unknown_message(message, "KeepAlive, Finalize")

    def configured(self) -> Message:
        keyterms = self.query.keyterm
        return {"type": "ConfigureSuccess", "request_id": self.request_id, "keyterms": keyterms}

    def not_configured(self, error: events.Error) -> Message:
        is_long = error.code == "too_large"
        return {
            "type": "ConfigureFailure",
            "request_id": self.request_id,
            "code": "CONFIGURE_KEYTERM_LIMIT_EXCEEDED" if is_long else error.code.upper(),
            "description": error.message,
        }

    def error(self, error: events.Error) -> Message:
        variant = _VARIANTS.get(error.code, error.code.upper())
        return {"type": "Error", "variant": variant, "description": error.message}

    def translate(self, event: events.Event) -> Iterator[Message]:
        for warning in getattr(event, "warnings", None) or ():
            self._warnings[warning.code] = warning.message
        match event:
            case events.SpeechStarted() if len(self.onsets[event.participant_id]) == 1:
                yield from self._begin_turn(event)
            case events.PartialTranscript() if event.text:
                start_ms = self.onsets[event.participant_id][0].timestamp_ms
                words = partial_words(event, start_ms)
                yield self._results(event, start_ms, event.timestamp_ms, words)
            case events.FinalTranscript():
                yield from self._end_turn(event)
            case events.SessionClosed():
                for name in list(self._last_word_ends_ms):
                    yield from self._utterance_end(name, event.total_duration_ms)
                yield self._closing_metadata(event)

    def write_silence(self, silent_until_ms: Callable[[str], int | None]) -> Iterator[Message]:
        for name in list(self._last_word_ends_ms):
            if (until_ms := silent_until_ms(name)) is not None:
                yield from self._utterance_end(name, until_ms)

    def _begin_turn(self, onset: events.SpeechStarted, is_new: bool = True) -> Iterator[Message]:
        yield from self._utterance_end(onset.participant_id, onset.timestamp_ms)
        if self.query.vad_events and is_new:
            channel = self._channel(onset.participant_id)
            yield {
                "type": "SpeechStarted",
                "channel": channel,
                "timestamp": onset.timestamp_ms / 1000,
            }

    def _end_turn(self, final: events.FinalTranscript) -> Iterator[Message]:
        name, words, goes_on = final.participant_id, final_words(final), self.goes_on(final)
        message = self._results(final, final.start_ms, final.end_ms, words)
        if self.query.detects_language and final.language:
            message["channel"]["alternatives"][0]["languages"] = [final.language]
        if is_cut_short(final):  # Neither `speech_final` nor an `UtteranceEnd` may follow it.
            self._last_word_ends_ms.pop(name, None)
            warning = {events.CUT_SHORT.code: events.CUT_SHORT.message}
            message["metadata"] |= replies.warnings_field(warning)
            yield message | {"is_final": True}
            return
        is_asked_for = final.reason in ("commit", "close")
        yield message | {
            "is_final": True,
            "speech_final": is_asked_for or not (goes_on or self.query.endpointing == "false"),
            "from_finalize": final.reason == "commit",
        }
        if words and self.query.utterance_end_ms is not None:
            self._last_word_ends_ms[name] = round(words[-1].end_s * 1000)
        # A turn that began while this one was decoded is told now, as clients pair starts and ends.
        if self.onsets[name]:
            yield from self._begin_turn(self.onsets[name][0], is_new=not goes_on)

    def _utterance_end(self, name: str, silent_until_ms: int) -> Iterator[Message]:
        end_ms = self._last_word_ends_ms.get(name)
        if end_ms is not None and silent_until_ms - end_ms >= (self.query.utterance_end_ms or 0):
            del self._last_word_ends_ms[name]
            channel = self._channel(name)
            yield {"type": "UtteranceEnd", "channel": channel, "last_word_end": end_ms / 1000}

    def _channel(self, participant_id: str) -> list[int]:
        is_numbered = self.channels > 1 and participant_id.isdecimal()
        return [int(participant_id) if is_numbered else 0, self.channels]

    def _results(
        self, event: events.TurnEvent, start_ms: int, end_ms: int, words: list[Word]
    ) -> Message:
        return {
            "type": "Results",
            "channel_index": self._channel(event.participant_id),
            "start": start_ms / 1000,
            "duration": (end_ms - start_ms) / 1000,
            "is_final": False,
            "speech_final": False,
            "from_finalize": False,
            "channel": {"alternatives": [transcript_fields(words, self.query.is_punctuated)]},
            "metadata": {
                "request_id": self.request_id,
                "model_uuid": replies.model_uuid(self.model),
                "model_info": replies.model_info(self.model),
            },
        }

    def _closing_metadata(self, closed: events.SessionClosed) -> Message:
        return {
            "type": "Metadata",
            **self._metadata,
            "sha256": self._digest.hexdigest(),
            "duration": closed.total_duration_ms / 1000,
            "channels": self.channels,
            **replies.warnings_field(self._warnings),
        }
