"""A participant's turns, kept in the order spoken until each has its final.

Turns are decoded one after another, because each is context for the next. A turn that waits for
the engine to confirm it holds back the events of later ones, so the order never depends on speed.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice

from macaw.audio import Audio
from macaw.engine import Request, Result
from macaw.errors import MacawError
from macaw.protocol.events import Error, PartialTranscript
from macaw.session.config import SessionConfig
from macaw.session.effects import Abandon, Decode, Effect, Promote, Purpose, Send
from macaw.session.turns.cuts import settle_cut
from macaw.session.turns.history import SAMPLES_PER_MS
from macaw.session.turns.joining import joined_audio, joined_extent
from macaw.session.turns.partials import PartialText
from macaw.session.turns.requests import RequestBuilder
from macaw.session.turns.semantic import SemanticEnds, latest_end_ms
from macaw.session.turns.turn import Ending, Extent, Turn, language_of
from macaw.session.turns.turn_model import TurnModel
from macaw.session.turns.voices import SpeakerLabeller
from macaw.session.turns.writer import TextWriter
from macaw.text.transcript import Segment

ReadAudio = Callable[[int, int], Audio]


class TurnQueue:
    def __init__(
        self,
        requests: RequestBuilder,
        voices: SpeakerLabeller,
        writer: TextWriter,
        emit: Callable[[Effect], None],
    ) -> None:
        self._requests = requests
        self.voices = voices
        self._writer = writer
        self._emit = emit
        self.turns: deque[Turn] = deque()
        self._turn_model = TurnModel(requests.turn_model, emit)
        self.semantic = SemanticEnds(self.turns, self._start_final, self._turn_model, writer, emit)
        self._early: tuple[Extent, SessionConfig, Decode] | None = None
        self._partial: tuple[int, Decode] | None = None
        self._partial_text: PartialText | None = None
        self._has_returned = False

    @property
    def open_turn(self) -> Turn | None:
        return self.turns[-1] if self.turns and self.turns[-1].ending is None else None

    @property
    def audio_from_ms(self) -> int:
        """The speech under way has no audio from before this."""
        return self.turns[-1].audio_from_ms if self.turns else 0

    @property
    def ended_count(self) -> int:
        return len(self.turns) - (self.open_turn is not None)

    @property
    def is_paused(self) -> bool:
        """The first turn may be over or not, and the audio to come decides."""
        return bool(self.turns and self.turns[0].pause)

    @property
    def awaits_clock(self) -> bool:
        """A start is due, but its epoch time depends on the audio that is still arriving."""
        return any(turn.clock.is_unsure and not turn.start_sent for turn in self.turns)

    @property
    def _is_behind(self) -> bool:
        """An earlier turn has yet to get its final, which is context for the speech under way."""
        return self.ended_count > 0 and self.semantic.resumed is None

    def note_return(self) -> None:
        """The participant rejoined before their last final. Context is dropped after that final."""
        self._has_returned = True

    def add(self, turn: Turn) -> None:
        turn.follows_return, self._has_returned = self._has_returned, False
        self.turns.append(turn)
        self.advance()

    def end_open_turn(self, ending: Ending) -> None:
        self.turns[-1].end(ending)
        self.voices.end_turn()
        self._forget_partials()
        self.advance()
        self.abandon_early()

    def discard_ended(self) -> None:
        """Give up on what is being decoded: the turns that clients know of get empty finals."""
        self.semantic.give_up()
        self.voices.give_up()
        for turn in self.turns:
            if turn.decode:
                self._emit(Abandon(turn.decode))
            if turn.ending:
                turn.decode, turn.ending = None, replace(turn.ending, audio=None)
        self.advance()

    def decode_early(self, extent: Extent, config: SessionConfig, read: ReadAudio) -> None:
        """Start the final that this extent will need if the speaker's pause lasts."""
        resumed, read_from_ms = self.semantic.resumed, extent.start_ms
        extent = own = extent.starting_from(self.audio_from_ms)
        if resumed and resumed.config.awaited_value:  # Its groups are decoded one by one.
            resumed = None
        if resumed and resumed.ending:
            extent, config = joined_extent(resumed.ending, own), resumed.config
        is_too_long = resumed and extent.end_ms > latest_end_ms(resumed)
        if self._is_behind or is_too_long or (self._early and self._early[:2] == (extent, config)):
            return
        self.abandon_early()
        if self._partial and not self._partial[1].first_text:  # Its core helps the final more.
            self._abandon_partial()
        # Levels depend on all that is read, so this reads what the turn's end will.
        audio, turn = read(read_from_ms, own.end_ms), self.open_turn
        audio = audio[(own.start_ms - read_from_ms) * SAMPLES_PER_MS :]
        if resumed and resumed.ending:
            audio = joined_audio(resumed.ending, own, audio)
            if turn:
                turn.draft = turn.draft or resumed.text
        request = self._requests.final(audio, extent, config, turn.draft if turn else "")
        self._early = (extent, config, Decode(config.model, request, Purpose.EARLY_FINAL))
        self._emit(self._early[2])
        if config.commit_strategy == "semantic":
            self._turn_model.ask_early(extent, audio, config.model)

    def abandon_early(self) -> None:
        self._turn_model.abandon_early()
        if self._early:
            if isinstance(outcome := self._early[2].outcome, Result) and self.open_turn:
                self.open_turn.draft = outcome.text
            self._emit(Abandon(self._early[2]))
            self._early = None

    def decode_partial(self, start_ms: int, end_ms: int, read: ReadAudio) -> None:
        turn = self.open_turn
        if turn is None or self._is_behind or self._partial:
            return
        if (text := self._partial_text) is None:
            text = self._partial_text = PartialText(
                max(start_ms, self.audio_from_ms), turn.start_ms
            )
            if resumed := self.semantic.resumed:
                text.follow(resumed.text, resumed.stable_text)
        if end_ms >= text.due_ms:
            audio = read(text.window_start_ms, end_ms)
            model, request = self._requests.partial(audio, end_ms, text, turn.config)
            self._partial = (end_ms, Decode(model, request, Purpose.PARTIAL))
            self._partial[1].first_text = text.awaits_first_words(end_ms)
            self._emit(self._partial[1])

    def advance(self) -> None:
        """Send every event, and start every final, whose time has come."""
        self._send_partial()
        if self.awaits_clock:
            self._start_final(self.turns[0])
            return
        while self.turns:
            self._send_bounds(self.turns)
            turn = self.turns[0]
            if turn.ending is None:
                return
            if turn.pause:
                if not self.semantic.is_decided(turn):
                    return
                self._forget_partials()
                # As after any cut, the next start comes first: it shows that the speaker goes on.
                self._send_bounds(islice(self.turns, 1 + (turn.ending.reason == "max_duration")))
            self._start_final(turn)
            is_decoded = not turn.decode or turn.decode.outcome is not None
            if turn.ending.overrun_ms:
                if not is_decoded:
                    return
                settle_cut(turn, self.turns[1])
                self._send_bounds(self.turns)
            if not (self.voices.is_ready(turn) and is_decoded):
                return
            self._send_final(turn)

    def _start_final(self, turn: Turn) -> None:
        if turn.decode is None and turn.ending and turn.ending.audio is not None:
            turn.decode = self._final_decode(turn, turn.ending.audio, turn.ending.decoded_extent)

    def _final_decode(self, turn: Turn, audio: Audio, extent: Extent) -> Decode:
        if self._early and self._early[:2] == (extent, turn.config):
            decode, self._early = self._early[2], None
            if not isinstance(decode.outcome, MacawError):
                self._emit(Promote(decode))
                return decode
        request = self._requests.final(audio, extent, turn.config, turn.draft)
        if turn.ending and turn.ending.overrun_ms:
            request = replace(request, word_timestamps=True)
        decode = Decode(turn.config.model, request, Purpose.FINAL)
        self._emit(decode)
        return decode

    def _send_bounds(self, turns: Iterable[Turn]) -> None:
        for turn in turns:
            if not turn.confirmed:
                return
            if not turn.start_sent:
                turn.start_sent = True
                self._emit(Send(turn.start_event()))
            if turn.pause or (turn.ending and turn.ending.overrun_ms):
                return
            if turn.ending and not turn.end_sent:
                turn.end_sent = True
                self._emit(Send(turn.end_event()))

    def _send_final(self, turn: Turn) -> None:
        assert turn.ending
        if turn.decode and (result := turn.result) and result.text:
            assert isinstance(turn.decode.request, Request)
            self._requests.remember(turn, turn.decode.request, result)
            if not turn.confirmed:
                turn.confirm(result)
                self._send_bounds([turn])
        elif turn.decode and isinstance(failure := turn.decode.outcome, MacawError):
            self._emit(Send(Error(failure.code, failure.message, True, turn.segment_id)))
        self.turns.popleft()
        if turn.start_sent or turn.ending.reason == "commit":
            self._emit(
                Send(self._writer.final(turn, self.voices.labelled(turn, turn.transcript())))
            )
        self.voices.forget(turn)
        if self.turns[0].follows_return if self.turns else self._has_returned:
            self._requests.start_afresh()
            self.voices.start_afresh()

    def _send_partial(self) -> None:
        if self._partial is None or self._partial[1].outcome is None:
            return
        (end_ms, decode), self._partial = self._partial, None
        turn, text = self.turns[-1], self._partial_text
        assert text
        if not isinstance(decode.outcome, Result):
            text.back_off(end_ms)
            return
        text.accept(decode.outcome, end_ms)
        turn.draft = text.text
        turn = self.semantic.resumed or turn
        turn.stable_text = text.stable_text
        span_s = turn.start_ms / 1000, end_ms / 1000
        heard = Segment(*span_s, text.text, (), language=language_of(decode))
        shown = self._writer.partial(turn, heard, text.stable_text)
        if shown[0] and shown != turn.sent_partial:
            turn.sent_partial, ids = shown, (turn.segment_id, turn.participant_id)
            self._emit(Send(PartialTranscript(*ids, *shown, end_ms, decode.outcome.confidence)))

    def _forget_partials(self) -> None:
        self._abandon_partial()
        self._partial_text = None

    def _abandon_partial(self) -> None:
        if self._partial:
            self._emit(Abandon(self._partial[1]))
            self._partial = None
