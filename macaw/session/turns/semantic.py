"""Decides at each pause whether the turn is over: by its sense, or by a value that is awaited.

VAD cuts speech into pieces as usual, and each waits in the queue with a record of the pause after
it. The first piece is the turn. Its text sets how long a pause ends it, and the next piece joins
it if it began sooner than that. Pauses count in samples, so a slow decode changes no decision.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

from macaw.engine import Result
from macaw.models.side import SideResult
from macaw.protocol.events import TurnPaused, TurnResumed
from macaw.recognition.match import match_of, value_progress
from macaw.session.effects import Abandon, Decode, Effect, Send
from macaw.session.turns.end_rule import end_probability, value_wait_ms, wait_ms
from macaw.session.turns.history import MAX_AUDIO_MS
from macaw.session.turns.joining import adds_words, joined_decode, joined_turn, parts_of
from macaw.session.turns.turn import Turn
from macaw.session.turns.turn_model import TurnModel
from macaw.session.turns.writer import TextWriter
from macaw.vad import PRE_ROLL_MS

_DISCARDING_REASONS = ("clear", "cancel")


class SemanticEnds:
    def __init__(
        self,
        turns: deque[Turn],
        start_final: Callable[[Turn], None],
        turn_model: TurnModel,
        writer: TextWriter,
        emit: Callable[[Effect], None],
    ) -> None:
        self._turns = turns
        self._start_final = start_final
        self._turn_model = turn_model
        self._writer = writer
        self._emit = emit
        self._steps: Iterator[None] | None = None
        """The first turn's way to its end. It yields whenever it needs more audio or a result."""
        self._position_ms = 0
        self._shown_paused: Turn | None = None
        self._whole: Turn | None = None
        """The turn and its next piece as one, while that is decoded."""
        self._scores: dict[Turn, Decode] = {}
        """What the turn model is asked about each turn's latest pause."""
        self.resumed: Turn | None = None
        """The turn that the speech under way continues."""

    def note_frame(self, position_ms: int, is_quiet: bool) -> None:
        self._position_ms = position_ms
        if is_quiet and self._turns and (pause := self._turns[-1].pause):
            pause.note_quiet(position_ms)

    def stop(self, reason: str) -> None:
        """No more audio will come, so a pause under way is the end."""
        if self._turns and (pause := self._turns[-1].pause):
            pause.stop = pause.stop or (reason, self._position_ms)

    def is_decided(self, turn: Turn) -> bool:
        """Takes the first turn as far as the audio and the results so far allow."""
        self._steps = self._steps or self._follow(turn)
        for _ in self._steps:
            return False
        self._steps = self._shown_paused = turn.pause = None
        self._abandon_work()
        return True

    def give_up(self) -> None:
        self._withdraw_pause()
        self._abandon_work()
        self._steps = self.resumed = None
        for turn in self._turns:
            turn.pause = None

    def _abandon_work(self) -> None:
        for decode in (*self._scores.values(), self._whole and self._whole.decode):
            if decode and decode.outcome is None:
                self._emit(Abandon(decode))
        self._scores, self._whole = {}, None

    def _follow(self, turn: Turn) -> Iterator[None]:
        self._start_decodes(turn)
        result = yield from self._decoded(turn)
        if not (result.text if result else turn.confirmed):
            return
        if result and not turn.confirmed:
            turn.confirm(result)
            turn.start_sent = True
            self._emit(Send(turn.start_event()))
        while turn.pause:
            pause_ms = yield from self._longest_pause_ms(turn)
            if piece := (yield from self._wait(turn, pause_ms)):
                self._withdraw_pause()
                yield from self._join_when_ended(turn, piece)
        if turn.result is None:  # The failure may have passed, and the final is worth another try.
            turn.decode = None

    def _start_decodes(self, turn: Turn) -> None:
        self._start_final(turn)
        ending = turn.ending
        if not (turn.pause and ending and _is_semantic(turn)) or ending.audio is None:
            return
        if score := self._turn_model.ask(ending.extent, ending.audio, turn.config.model):
            self._scores[turn] = score

    def _decoded(self, turn: Turn) -> Generator[None, None, Result | None]:
        """None is a failure."""
        self._start_final(turn)
        while turn.decode and turn.decode.outcome is None:
            yield
        return turn.result if turn.decode else Result("")

    def _longest_pause_ms(self, turn: Turn) -> Generator[None, None, int]:
        value, pause_ms, probability = turn.config.awaited_value, 0, 1.0
        progress = value_progress(turn.result, value) if value and turn.result else "absent"
        if value and progress != "absent":
            pause_ms, probability = value_wait_ms(progress, value), float(progress == "whole")
        elif _is_semantic(turn):
            probability = yield from self._end_probability(turn)
            pause_ms = wait_ms(probability, turn.config)
        if _is_semantic(turn):
            self._show_pause(turn, probability)
        return pause_ms

    def _end_probability(self, turn: Turn) -> Generator[None, None, float]:
        """0 where scoring failed, which leaves the turn to the timer."""
        if (result := turn.result) is None:
            return 0.0
        if match_of(result, turn.config.expectation) is not None:
            return 1.0
        speech_ms = turn.end_ms - (turn.resumed_ms or turn.start_ms)
        if (score := self._scores.get(turn)) is None:
            return end_probability(result, speech_ms)
        while score.outcome is None:
            yield
        if not isinstance(score.outcome, SideResult):
            return 0.0
        return end_probability(result, speech_ms, score.outcome.numbers.item())

    def _show_pause(self, turn: Turn, probability: float) -> None:
        if turn.result:
            self._shown_paused, final = (
                turn,
                self._writer.final(turn, turn.transcript(), may_go_on=True),
            )
            ids = turn.segment_id, turn.participant_id
            self._emit(Send(TurnPaused(*ids, final.text, probability, turn.end_ms, final)))

    def _withdraw_pause(self) -> None:
        if turn := self._shown_paused:
            self._shown_paused = None
            timestamp_ms = self._turns[1].start_ms if len(self._turns) > 1 else turn.end_ms
            self._emit(Send(TurnResumed(turn.segment_id, turn.participant_id, timestamp_ms)))

    def _wait(self, turn: Turn, pause_ms: int) -> Generator[None, None, Turn | None]:
        """Returns the piece that came in time, or else ends the turn."""
        while pause := turn.pause:
            piece = self._turns[1] if len(self._turns) > 1 else None
            if (quiet_ms := pause.first_quiet_ms(turn.end_ms + pause_ms)) is not None:
                is_timer = pause_ms >= turn.config.max_turn_silence_ms or not _is_semantic(turn)
                _decide(turn, "silence" if is_timer else "semantic", quiet_ms)
            elif pause.stop:
                _decide(turn, *pause.stop)
            elif piece and (piece.confirmed or _is_discarded(piece)):
                return piece
            elif piece and piece.ending:  # Only the engine can tell a short word from a noise.
                heard = yield from self._decoded(piece)
                if heard is None or heard.text:
                    return piece
                self._drop_noise(turn, piece)
            else:
                yield
        return None

    def _join_when_ended(self, turn: Turn, piece: Turn) -> Iterator[None]:
        limit_ms = latest_end_ms(turn)
        self.resumed = turn
        while piece.ending is None and self._position_ms <= limit_ms:
            yield
        self.resumed = None
        if piece.ending is None or piece.ending.detected_at_ms > limit_ms:
            _decide(turn, "max_duration", max(limit_ms, piece.detected_at_ms))
        elif _is_discarded(piece):
            self._merge(turn, piece)
        else:
            yield from self._decode_joined(turn, piece)

    def _decode_joined(self, turn: Turn, piece: Turn) -> Iterator[None]:
        assert piece.ending
        if piece.result and not piece.confirmed:
            piece.confirm(piece.result)
        whole = self._whole = joined_turn(turn, piece)
        # A model counts a value's groups best one by one, and that takes no audio twice.
        if turn.result is None or not turn.config.awaited_value:
            self._start_decodes(whole)
            heard = yield from self._decoded(whole)
            if turn.result is None or (heard and adds_words(heard, turn.result)):
                self._merge(turn, whole)
                return
        alone = yield from self._decoded(piece)
        if alone is None:
            piece.decode = None
            _decide(turn, "silence", piece.ending.detected_at_ms)
        elif alone.text:
            whole.decode = joined_decode(whole, turn, piece)
            self._merge(turn, whole)
        else:
            self._drop_noise(turn, piece)

    def _merge(self, turn: Turn, whole: Turn) -> None:
        assert whole.ending
        piece = self._turns[1]
        del self._turns[1]
        turn.parts = parts_of(whole, turn, piece)
        turn.end(whole.ending)
        turn.decode, turn.pause, turn.resumed_ms = whole.decode, piece.pause, piece.start_ms
        if score := self._scores.pop(whole, None):
            self._scores[turn] = score

    def _drop_noise(self, turn: Turn, piece: Turn) -> None:
        assert turn.pause
        assert piece.ending
        del self._turns[1]
        if piece.pause:
            turn.pause.extend(piece.pause)
        else:
            turn.pause.stop = piece.ending.reason, piece.ending.detected_at_ms


def latest_end_ms(turn: Turn) -> int:
    """Speech that goes on past this is too long to join the turn, which then ends at its pause."""
    assert turn.ending
    longest_ms = min(turn.config.max_speech_duration_ms + PRE_ROLL_MS, MAX_AUDIO_MS)
    return turn.ending.extent.start_ms + longest_ms


def _decide(turn: Turn, reason: str, detected_at_ms: int) -> None:
    assert turn.ending
    turn.ending = replace(turn.ending, reason=reason, detected_at_ms=detected_at_ms)
    turn.pause = None


def _is_semantic(turn: Turn) -> bool:
    return turn.config.commit_strategy == "semantic"


def _is_discarded(piece: Turn) -> bool:
    return piece.ending is not None and piece.ending.reason in _DISCARDING_REASONS
