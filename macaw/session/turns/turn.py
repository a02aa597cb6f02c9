"""One turn, from its onset to its final."""

from dataclasses import dataclass, replace

from macaw.audio import Audio
from macaw.engine import EarlierTurn, Result
from macaw.protocol.events import FinalTranscript, SpeechEnded, SpeechStarted, TimedWord
from macaw.recognition.match import match_of
from macaw.session.config import SessionConfig
from macaw.session.effects import Decode, as_warnings
from macaw.session.turns.pause import Pause


@dataclass(frozen=True)
class Window:
    """Which audio a final is made from. Equal windows give equal text."""

    start_ms: int
    end_ms: int
    speech_end_ms: int | None
    """None where VAD heard no speech at all."""
    doubtful: bool


@dataclass(frozen=True)
class Ending:
    window: Window
    audio: Audio | None
    """None where there is nothing to decode."""
    reason: str
    detected_at_ms: int

    def without_audio(self) -> "Ending":
        return replace(self, audio=None)


@dataclass(eq=False)
class Turn:
    segment_id: int
    participant_id: str
    config: SessionConfig
    start_ms: int
    detected_at_ms: int
    anchor_s: float
    """The epoch time of session time zero."""
    confirmed: bool
    """Known to be speech, from VAD or from the engine. Until then the client hears nothing."""
    ending: Ending | None = None
    decode: Decode | None = None
    start_sent: bool = False
    end_sent: bool = False
    end_ms: int = 0
    onset_source: str = "vad"
    draft: str = ""
    """The latest text heard for it, which saves the final some time."""
    stable_text: str = ""
    pause: Pause | None = None
    """While this is set the speaker may yet go on, and `ending` is only what VAD made of it."""
    resumed_ms: int | None = None
    """Where the speech after its last pause began."""
    parts: tuple[EarlierTurn, ...] = ()
    """Where it has pauses, the speech between them: short enough to help in hearing the next."""
    follows_return: bool = False
    """The first since its participant left and came back."""

    @property
    def result(self) -> Result | None:
        outcome = self.decode.outcome if self.decode else None
        return outcome if isinstance(outcome, Result) else None

    @property
    def text(self) -> str:
        return self.result.text if self.result else ""

    def end(self, ending: Ending) -> None:
        self.ending = ending
        window = ending.window
        self.end_ms = max(window.speech_end_ms or window.end_ms, self.start_ms)

    def confirm(self, result: Result) -> None:
        """The engine found words. Where VAD heard nothing, they give the turn its bounds."""
        assert self.ending
        self.confirmed = True
        window = self.ending.window
        if window.speech_end_ms is None:
            self.onset_source = "engine"
            if result.words:
                self.start_ms = window.start_ms + round(result.words[0].start_s * 1000)
                self.end_ms = window.start_ms + round(result.words[-1].end_s * 1000)
        self.end_ms = max(self.end_ms, self.start_ms + 1)

    def start_event(self) -> SpeechStarted:
        return SpeechStarted(
            self.segment_id,
            self.participant_id,
            timestamp_ms=self.start_ms,
            detected_at_ms=self.detected_at_ms,
            speech_start_time=round(self.anchor_s + self.start_ms / 1000, 3),
            source=self.onset_source,
        )

    def end_event(self) -> SpeechEnded:
        assert self.ending
        return SpeechEnded(
            self.segment_id,
            self.participant_id,
            timestamp_ms=self.end_ms,
            detected_at_ms=self.ending.detected_at_ms,
            reason=self.ending.reason,
        )

    def final_event(self, result: Result) -> FinalTranscript:
        assert self.ending
        words = tuple(
            TimedWord(
                word.text.strip(),
                self._within_turn_ms(word.start_s),
                self._within_turn_ms(word.end_s),
                round(word.probability, 4),
            )
            for word in result.words
        )
        return FinalTranscript(
            self.segment_id,
            self.participant_id,
            text=result.text,
            start_ms=self.start_ms,
            end_ms=self.end_ms,
            language=result.language or self.config.language,
            confidence=round(result.confidence, 4),
            reason=self.ending.reason,
            words=words if self.config.word_timestamps else None,
            audio_end_ms=self.ending.window.end_ms,
            token_logprobs=tuple((token.utf8, token.logprob) for token in result.tokens),
            match=match_of(result, self.config.expect or ()),
            expects_answer=bool(self.config.expect),
            warnings=as_warnings(result.warnings),
        )

    def _within_turn_ms(self, offset_s: float) -> int:
        assert self.ending
        position_ms = self.ending.window.start_ms + round(offset_s * 1000)
        return min(max(position_ms, self.start_ms), self.end_ms)
