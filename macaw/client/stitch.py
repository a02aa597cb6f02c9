"""Makes the events of one session after another read as those of one.

A turn that had no final when its session ended is heard again by the next. It keeps its id, and
what the application already knows of it is not said twice.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

from macaw.protocol import events
from macaw.protocol.labels import speaker_labels

# A turn that is heard again starts within this of where it started before.
SAME_TURN_MS = 1000


@dataclass(eq=False)
class _Turn:
    start: events.SpeechStarted
    end_ms: int | None = None
    stable_text: str = ""
    is_heard_again: bool = False
    is_paused: bool = False

    def withdraw_pause(self) -> Iterator[events.Event]:
        """Its session is gone, so the final may not repeat the text of that pause."""
        if self.is_paused and self.end_ms is None:
            self.is_paused, start = False, self.start
            yield events.TurnResumed(start.segment_id, start.participant_id, start.timestamp_ms)


class Stitcher:
    def __init__(self) -> None:
        self._open: dict[int, _Turn] = {}
        """By the id that the present session gave."""
        self._left_open: list[_Turn] = []
        self._cut_short: list[events.Event] = []
        self._late_start: list[events.SpeechStarted] = []
        self._id_offset = self._next_id = self._earlier_count = self._text_count = 0
        self._earlier_labels: set[str] = set()
        self._labels: dict[str, str] = {}
        """The present session's speakers. It knows no earlier voice, so each gets a new label."""

    def pass_on(self, event: events.Event) -> Iterator[events.Event]:
        match event:
            case events.SpeechEnded(reason="shutdown") | events.FinalTranscript(reason="shutdown"):
                self._cut_short += [*self._late_start, replace(event, reason="close")]
                self._late_start.clear()
            case events.SpeechStarted(source="engine"):
                self._late_start.append(event)  # Its end comes next, and says if it was cut short.
            case _:
                while self._late_start:
                    yield from self._start(self._late_start.pop(0))
                yield from self._translate(event)

    def release_cut_short(self) -> Iterator[events.Event]:
        """No later session will hear these turns whole, so their text so far is the best."""
        while self._cut_short:
            yield from self._translate(self._cut_short.pop(0))

    def pass_silence(self, checkpoint: events.Checkpoint) -> Iterator[events.Event]:
        for participant_id, position_ms in checkpoint.start_ms.items():
            yield from self._close_off_before(participant_id, position_ms)

    def begin_next_session(self) -> None:
        self._cut_short.clear()
        self._late_start.clear()
        self._left_open += self._open.values()
        self._left_open.sort(key=lambda turn: turn.start.timestamp_ms)
        self._earlier_labels.update(self._labels.values())
        self._open, self._labels = {}, {}
        self._id_offset, self._earlier_count = self._next_id, self._text_count

    def _translate(self, event: events.Event) -> Iterator[events.Event]:
        match event:
            case events.SessionClosed():
                yield from self.release_cut_short()
                yield from self._close_off(self._left_open)
                count = event.segments_transcribed + self._earlier_count
                yield replace(event, segments_transcribed=count)
            case events.SpeechStarted():
                yield from self._start(event)
            case events.TurnEvent():
                yield from self._go_on(event)
            case events.Error(segment_id=int(segment_id)):
                yield replace(event, segment_id=self._id_of(segment_id))
            case _:
                yield event

    def _start(self, event: events.SpeechStarted) -> Iterator[events.Event]:
        yield from self._close_off_before(event.participant_id, event.timestamp_ms)
        for turn in self._left_open:
            is_theirs = turn.start.participant_id == event.participant_id
            if is_theirs and event.timestamp_ms > turn.start.timestamp_ms - SAME_TURN_MS:
                self._left_open.remove(turn)
                self._open[event.segment_id], turn.is_heard_again = turn, True
                yield from turn.withdraw_pause()
                return
        start = replace(event, segment_id=self._id_of(event.segment_id))
        self._open[event.segment_id] = _Turn(start)
        yield start

    def _go_on(self, event: events.TurnEvent) -> Iterator[events.Event]:
        turn, own_id = self._open.get(event.segment_id), event.segment_id
        event = replace(event, segment_id=self._id_of(own_id))
        if isinstance(event, events.FinalTranscript):
            self._open.pop(own_id, None)
            self._text_count += bool(event.text)
            event = self._relabelled(event) if event.speaker else event
            if turn and turn.is_heard_again:
                event = _within_known_bounds(event, turn)
        elif turn and turn.is_heard_again and _repeats(event, turn):
            return
        elif turn and isinstance(event, events.SpeechEnded):
            turn.end_ms = event.timestamp_ms
        elif turn and isinstance(event, events.PartialTranscript):
            turn.stable_text = event.stable_text
        elif turn:
            turn.is_paused = isinstance(event, events.TurnPaused)
        yield event

    def _relabelled(self, final: events.FinalTranscript) -> events.FinalTranscript:
        words = final.words and tuple(
            replace(word, speaker=self._label_of(word.speaker)) for word in final.words
        )
        return replace(final, words=words, speaker=self._label_of(final.speaker))

    def _label_of(self, own: str | None) -> str | None:
        if own and own not in self._labels:
            taken = {*self._earlier_labels, *self._labels.values()}
            self._labels[own] = next(
                each for each in chain([own], speaker_labels()) if each not in taken
            )
        return own and self._labels[own]

    def _id_of(self, own_id: int) -> int:
        if turn := self._open.get(own_id):
            return turn.start.segment_id
        self._next_id = max(self._next_id, own_id + self._id_offset + 1)
        return own_id + self._id_offset

    def _close_off_before(self, participant_id: str, position_ms: int) -> Iterator[events.Event]:
        theirs = [turn for turn in self._left_open if turn.start.participant_id == participant_id]
        yield from self._close_off(
            [t for t in theirs if position_ms > (t.end_ms or t.start.timestamp_ms + SAME_TURN_MS)]
        )

    def _close_off(self, turns: list[_Turn]) -> Iterator[events.Event]:
        """The new session found no such turn, yet each start is owed an end and a final."""
        for turn in turns.copy():
            self._left_open.remove(turn)
            ids = turn.start.segment_id, turn.start.participant_id
            start_ms = turn.start.timestamp_ms
            yield from turn.withdraw_pause()
            if turn.end_ms is None:
                yield events.SpeechEnded(*ids, start_ms, start_ms, "close")
            end_ms = turn.end_ms or start_ms
            yield events.FinalTranscript(*ids, "", start_ms, end_ms, None, 0.0, "close")


def _repeats(event: events.TurnEvent, turn: _Turn) -> bool:
    if isinstance(event, events.PartialTranscript) and turn.end_ms is None:
        return not event.stable_text.startswith(turn.stable_text)
    return turn.end_ms is not None


def _within_known_bounds(final: events.FinalTranscript, turn: _Turn) -> events.FinalTranscript:
    """VAD has started afresh, and may have moved them by a few frames."""
    start_ms, end_ms = turn.start.timestamp_ms, turn.end_ms or final.end_ms
    if max(abs(start_ms - final.start_ms), abs(end_ms - final.end_ms)) > SAME_TURN_MS:
        return final

    def within(position_ms: int) -> int:
        return min(max(position_ms, start_ms), end_ms)

    words = final.words and tuple(
        replace(word, start_ms=within(word.start_ms), end_ms=within(word.end_ms))
        for word in final.words
    )
    entities = final.entities and tuple(
        replace(each, start_ms=within(each.start_ms), end_ms=within(each.end_ms))
        for each in final.entities
    )
    end_ms = max(end_ms, start_ms + 1)
    return replace(final, start_ms=start_ms, end_ms=end_ms, words=words, entities=entities)
