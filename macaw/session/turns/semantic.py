"""With `commit_strategy: "semantic"`, decides at each pause whether the turn is over.

VAD cuts speech as it always does, and never waits for a score. The pieces stand in the queue, each
with the record of the pause after it. The first is the turn: it takes in the next piece if that
began before its wait ran out. So the time that a score takes changes no decision.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

from macaw.engine import Result
from macaw.phrases import match_of
from macaw.protocol.events import TurnPaused, TurnResumed
from macaw.session.effects import Effect, Send
from macaw.session.turns.end_rule import end_probability, wait_ms
from macaw.session.turns.history import MAX_AUDIO_MS
from macaw.session.turns.joining import has_more_words, joined_audio, joined_result, joined_window
from macaw.session.turns.turn import Turn
from macaw.vad import PRE_ROLL_MS

_DISCARDING_REASONS = ("clear", "cancel")


class SemanticEnds:
    def __init__(
        self,
        turns: deque[Turn],
        start_final: Callable[[Turn], None],
        emit: Callable[[Effect], None],
    ) -> None:
        self._turns = turns
        self._start_final = start_final
        self._emit = emit
        self._steps: Iterator[None] | None = None
        """The first turn's way to its end. It yields whenever it needs more audio or a result."""
        self._position_ms = 0
        self._shown_paused: Turn | None = None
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
        return True

    def give_up(self) -> None:
        self._withdraw_pause()
        self._steps = self.resumed = None
        for turn in self._turns:
            turn.pause = None

    def _follow(self, turn: Turn) -> Iterator[None]:
        result = yield from self._decoded(turn)
        if not (result.text if result else turn.confirmed):
            return
        if result and not turn.confirmed:
            turn.confirm(result)
            turn.start_sent = True
            self._emit(Send(turn.start_event()))
        while turn.pause:
            piece = yield from self._wait(turn, self._announce_pause(turn))
            if piece:
                self._withdraw_pause()
                yield from self._take_in(turn, piece)
        if turn.result is None:  # The failure may have passed, and the final is worth another try.
            turn.decode = None

    def _decoded(self, turn: Turn) -> Generator[None, None, Result | None]:
        """None is a failure."""
        self._start_final(turn)
        while turn.decode and turn.decode.outcome is None:
            yield
        return turn.result if turn.decode else Result("")

    def _announce_pause(self, turn: Turn) -> int:
        """Returns the length of pause that ends the turn."""
        if (result := turn.result) is None:
            return turn.config.max_turn_silence_ms
        is_answer = match_of(result, turn.config.expect or ()) is not None
        probability = 1.0 if is_answer else round(end_probability(result), 4)
        self._shown_paused = turn
        ids = turn.segment_id, turn.participant_id
        final = turn.final_event(result)
        self._emit(Send(TurnPaused(*ids, result.text, probability, turn.end_ms, final)))
        return wait_ms(probability, turn.config)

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
                is_timer = pause_ms >= turn.config.max_turn_silence_ms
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

    def _take_in(self, turn: Turn, piece: Turn) -> Iterator[None]:
        assert turn.ending
        limit_ms = latest_end_ms(turn)
        self.resumed = turn
        while piece.ending is None and self._position_ms <= limit_ms:
            yield
        self.resumed = None
        if piece.ending is None or piece.ending.detected_at_ms > limit_ms:
            _decide(turn, "max_duration", max(limit_ms, piece.detected_at_ms))
        elif _is_discarded(piece):
            self._merge(turn, piece, None)
        else:
            yield from self._hear_together(turn, piece)

    def _hear_together(self, turn: Turn, piece: Turn) -> Iterator[None]:
        assert turn.ending
        assert piece.ending
        if piece.result and not piece.confirmed:
            piece.confirm(piece.result)
        window = replace(piece.ending.window, speech_end_ms=piece.end_ms)
        audio = piece.ending.audio
        whole = replace(turn, decode=None, draft=piece.draft or turn.text)
        audio = None if audio is None else joined_audio(turn.ending, window, audio)
        whole.end(replace(piece.ending, window=joined_window(turn.ending, window), audio=audio))
        self._start_final(whole)
        # The turn holds the decode meanwhile, so that a cancel finds it.
        before, turn.decode = turn.decode, whole.decode
        heard = yield from self._decoded(whole)
        turn.decode = before
        if turn.result is None or (heard and has_more_words(heard, turn.result)):
            self._merge(turn, piece, whole)
            return
        # Either the piece is a noise, or the engine passed over it.
        alone = yield from self._decoded(piece)
        if alone is None:
            piece.decode = None
            _decide(turn, "silence", piece.ending.detected_at_ms)
        elif alone.text:
            assert whole.decode
            offset_s = (window.start_ms - turn.ending.window.start_ms) / 1000
            whole.decode.outcome = joined_result(turn.result, alone, offset_s)
            self._merge(turn, piece, whole)
        else:
            self._drop_noise(turn, piece)

    def _merge(self, turn: Turn, piece: Turn, whole: Turn | None) -> None:
        del self._turns[1]
        ending = (whole or piece).ending
        assert ending
        turn.end(ending)
        turn.decode, turn.pause = whole.decode if whole else None, piece.pause

    def _drop_noise(self, turn: Turn, piece: Turn) -> None:
        assert turn.pause
        assert piece.ending
        del self._turns[1]
        if piece.pause:
            turn.pause.extend(piece.pause)
        else:
            turn.pause.stop = piece.ending.reason, piece.ending.detected_at_ms


def latest_end_ms(turn: Turn) -> int:
    """Speech that goes on past this cannot be one with the turn, which then ends at its pause."""
    assert turn.ending
    longest_ms = min(turn.config.max_speech_duration_ms + PRE_ROLL_MS, MAX_AUDIO_MS)
    return turn.ending.window.start_ms + longest_ms


def _decide(turn: Turn, reason: str, detected_at_ms: int) -> None:
    assert turn.ending
    turn.ending = replace(turn.ending, reason=reason, detected_at_ms=detected_at_ms)
    turn.pause = None


def _is_discarded(piece: Turn) -> bool:
    return piece.ending is not None and piece.ending.reason in _DISCARDING_REASONS
