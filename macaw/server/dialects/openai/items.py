"""The core's turn events, told as OpenAI's conversation items.

With turn detection, a turn is an item. Without it, an item is all the audio of one commit, which
the core may have cut into several turns.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field

from macaw.protocol.events import (
    Error,
    FinalTranscript,
    PartialTranscript,
    SessionWarning,
    SpeechEnded,
    SpeechStarted,
    TurnEvent,
)
from macaw.server.dialects.openai.options import LOGPROBS, OpenAIOptions
from macaw.server.live.dialect import Message
from macaw.text.spacing import join_texts, split_words

_TRANSCRIPTION = "conversation.item.input_audio_transcription"


@dataclass(eq=False)
class _Item:
    id: str
    finals: list[FinalTranscript] = field(default_factory=list)
    sent_text: str = ""
    announced: bool = False
    committed: bool = False
    cleared: bool = False
    error: Error | None = None

    def text(self, under_way: str = "") -> str:
        return join_texts([*(final.text for final in self.finals), under_way])


class ItemWriter:
    def __init__(self, session_id: str, is_beta: bool) -> None:
        self.is_beta = is_beta
        self.session_id = session_id
        self._items: dict[int, _Item] = {}
        """By the turns that have no final yet."""
        self._ended: set[int] = set()
        self._uncommitted: dict[str, _Item] = {}
        """Each participant's item that its next turn belongs to."""
        self._failure: Error | None = None
        self._previous_id: str | None = None
        self._commits_asked = self._commits_seen = 0
        self._commits_before_clears: deque[int] = deque()

    def expect_commit(self) -> None:
        self._commits_asked += 1

    def expect_clear(self) -> None:
        self._commits_before_clears.append(self._commits_asked)

    def write(self, event: TurnEvent, options: OpenAIOptions) -> Iterator[Message]:
        item = self._item(event)
        match event:
            case SpeechStarted() if options.turn_detection:
                item.announced = True
                start_ms = max(0, event.timestamp_ms - options.turn_detection.prefix_padding_ms)
                yield _buffer_message("speech_started", item, audio_start_ms=start_ms)
            case SpeechEnded():
                self._ended.add(event.segment_id)
                if item.announced:
                    yield _buffer_message("speech_stopped", item, audio_end_ms=event.detected_at_ms)
                yield from self._end_turn(item, event, options)
            case PartialTranscript():
                yield from _delta(item, item.text(event.stable_text))
            case FinalTranscript():
                if event.segment_id not in self._ended:
                    yield from self._end_turn(item, event, options)
                self._ended.discard(event.segment_id)
                del self._items[event.segment_id]
                item.finals.append(event)
                item.error, self._failure = item.error or self._failure, None
                yield from self._report(item, options)

    def fail(self, segment_id: int, error: Error, options: OpenAIOptions) -> Iterator[Message]:
        """Told with the next final, unless the turn is one that VAD never confirmed."""
        is_answered = segment_id in self._items or self._commits_seen < self._commits_asked
        if is_answered or not options.turn_detection:
            self._failure = error
        else:
            item = self._new_item(segment_id)
            yield from self._commit(item)
            yield _failed(item, error)

    def clear(self, options: OpenAIOptions) -> Iterator[Message]:
        """Drop the turns that await a commit, unless one came first and is still being decoded."""
        commits = self._commits_before_clears.popleft() if self._commits_before_clears else 0
        if commits <= self._commits_seen:
            for item in self._uncommitted.values():
                item.cleared = True
            yield from self.flush(options)

    def flush(self, options: OpenAIOptions) -> Iterator[Message]:
        """No commit will come for the turns that await one."""
        items, self._uncommitted = self._uncommitted, {}
        for item in items.values():
            yield from self._report(item, options)

    def _new_item(self, segment_id: int) -> _Item:
        return _Item(f"{self.session_id.replace('sess_', 'item_')}_{segment_id}")

    def _item(self, event: TurnEvent) -> _Item:
        if event.segment_id not in self._items:
            new = self._new_item(event.segment_id)
            self._items[event.segment_id] = self._uncommitted.get(event.participant_id, new)
        return self._items[event.segment_id]

    def _end_turn(
        self, item: _Item, event: SpeechEnded | FinalTranscript, options: OpenAIOptions
    ) -> Iterator[Message]:
        if event.reason == "max_duration" and not options.turn_detection:
            self._uncommitted[event.participant_id] = item
            return
        self._uncommitted.pop(event.participant_id, None)
        self._commits_seen += event.reason == "commit"
        item.cleared |= event.reason == "clear"
        if not item.cleared:
            yield from self._commit(item)

    def _report(self, item: _Item, options: OpenAIOptions) -> Iterator[Message]:
        if not item.cleared and not item.error:
            yield from _delta(item, item.text())
        if item in self._items.values() or item in self._uncommitted.values():
            return
        if item.error and not item.cleared:
            yield from self._commit(item)
            yield _failed(item, item.error)
        # LiveKit keeps showing deltas until a `completed` resets them.
        if item.sent_text or not (item.error or item.cleared):
            yield from self._commit(item)
            yield _completed(item, LOGPROBS in options.include)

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
        delta = "".join(split_words(text)[len(split_words(item.sent_text)) :])
    if delta:
        item.sent_text += delta
        yield _transcription_message("delta", item, delta=delta)


def _failed(item: _Item, error: Error) -> Message:
    details = {"type": "server_error", "code": error.code, "message": error.message}
    return _transcription_message("failed", item, error=details)


def _completed(item: _Item, with_logprobs: bool) -> Message:
    seconds = sum(final.end_ms - final.start_ms for final in item.finals) / 1000
    usage = {"type": "duration", "seconds": seconds}
    text = "" if item.cleared else item.text()
    message = _transcription_message("completed", item, transcript=text, usage=usage)
    if codes := dict.fromkeys(final.language for final in item.finals if final.language):
        message["languages"] = [{"code": code} for code in codes]
    if found := [final.entities for final in item.finals if final.entities is not None]:
        message["entities"] = [asdict(each) for part in found for each in part if text]
    if asked := [final for final in item.finals if final.expects_answer and not item.cleared]:
        final = next((each for each in asked if each.match), asked[0])
        message |= {"match": final.match, "match_confidence": final.match_confidence}
        message |= {"slots": final.slots} if final.expects_slots else {}
    if with_logprobs:
        message["logprobs"] = [
            {"token": utf8.decode(errors="replace"), "bytes": list(utf8), "logprob": logprob}
            for final in item.finals
            for utf8, logprob in (final.token_logprobs if text else ())
        ]
    return message | warnings_field(each for final in item.finals for each in final.warnings or ())


def warnings_field(warnings: Iterable[SessionWarning] | None) -> Message:
    listed = list(map(asdict, dict.fromkeys(warnings or ())))
    return {"warnings": listed} if listed else {}
