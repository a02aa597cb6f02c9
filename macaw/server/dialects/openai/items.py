"""The core's turn events, told as OpenAI's conversation items."""

from collections.abc import Iterator
from dataclasses import dataclass

from macaw.protocol.events import (
    Error,
    FinalTranscript,
    PartialTranscript,
    SpeechEnded,
    SpeechStarted,
    TurnEvent,
)
from macaw.server.dialects.openai.options import LOGPROBS, OpenAIOptions
from macaw.server.live.dialect import Message

_TRANSCRIPTION = "conversation.item.input_audio_transcription"


@dataclass
class _Item:
    id: str
    sent_text: str = ""
    announced: bool = False
    committed: bool = False
    failed: bool = False


class ItemWriter:
    def __init__(self, session_id: str, is_beta: bool) -> None:
        self.is_beta = is_beta
        self._id_prefix = session_id.replace("sess_", "item_")
        self._items: dict[int, _Item] = {}
        self._previous_id: str | None = None

    def write(self, event: TurnEvent, options: OpenAIOptions) -> Iterator[Message]:
        item = self._item(event.segment_id)
        match event:
            case SpeechStarted() if options.turn_detection:
                item.announced = True
                start_ms = max(0, event.timestamp_ms - options.turn_detection.prefix_padding_ms)
                yield _buffer_message("speech_started", item, audio_start_ms=start_ms)
            case SpeechEnded():
                if item.announced:
                    yield _buffer_message("speech_stopped", item, audio_end_ms=event.detected_at_ms)
                if event.reason != "clear":
                    yield from self._commit(item)
            case PartialTranscript():
                yield from _delta(item, event.stable_text)
            case FinalTranscript():
                del self._items[event.segment_id]
                # LiveKit keeps showing deltas until a `completed` resets them.
                if item.sent_text or not (item.failed or event.reason == "clear"):
                    yield from self._commit(item)
                    yield from _delta(item, event.text)
                    yield _completed(item, event, LOGPROBS in options.include)

    def fail(self, segment_id: int, error: Error) -> Iterator[Message]:
        item = self._item(segment_id)
        item.failed = True
        yield from self._commit(item)
        details = {"type": "server_error", "code": error.code, "message": error.message}
        yield _transcription_message("failed", item, error=details)

    def _item(self, segment_id: int) -> _Item:
        return self._items.setdefault(segment_id, _Item(f"{self._id_prefix}_{segment_id}"))

    def _commit(self, item: _Item) -> Iterator[Message]:
        if item.committed:
            return
        item.committed = True
        previous_id, self._previous_id = self._previous_id, item.id
        yield _buffer_message("committed", item, previous_item_id=previous_id)
        for step in ("created",) if self.is_beta else ("added", "done"):
            yield {
                "type": f"conversation.item.{step}",
                "previous_item_id": previous_id,
                "item": {
                    "id": item.id,
                    "object": "realtime.item",
                    "type": "message",
                    "role": "user",
                    "status": "completed",
                    "content": [{"type": "input_audio", "transcript": None}],
                },
            }


def _buffer_message(name: str, item: _Item, **fields: object) -> Message:
    return {"type": f"input_audio_buffer.{name}", "item_id": item.id, **fields}


def _transcription_message(name: str, item: _Item, **fields: object) -> Message:
    return {"type": f"{_TRANSCRIPTION}.{name}", "item_id": item.id, "content_index": 0, **fields}


def _delta(item: _Item, text: str) -> Iterator[Message]:
    """Deltas cannot retract. Where a final differs from them, only its further words follow."""
    if text.startswith(item.sent_text):
        delta = text[len(item.sent_text) :]
    else:
        delta = "".join(f" {word}" for word in text.split()[len(item.sent_text.split()) :])
    if delta:
        item.sent_text += delta
        yield _transcription_message("delta", item, delta=delta)


def _completed(item: _Item, final: FinalTranscript, with_logprobs: bool) -> Message:
    usage = {"type": "duration", "seconds": (final.end_ms - final.start_ms) / 1000}
    message = _transcription_message("completed", item, transcript=final.text, usage=usage)
    if final.language:
        message["languages"] = [{"code": final.language}]
    if with_logprobs:
        message["logprobs"] = [
            {"token": utf8.decode(errors="replace"), "bytes": list(utf8), "logprob": logprob}
            for utf8, logprob in final.token_logprobs
        ]
    return message
