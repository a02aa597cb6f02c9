"""One turn, from its onset to its final."""

from dataclasses import dataclass, replace

from macaw.audio import Audio
from macaw.engine import EarlierTurn, Grammar, Notice, Request, Result
from macaw.protocol.events import (
    FinalTranscript,
    SpeechEnded,
    SpeechStarted,
    TimedEntity,
    TimedWord,
)
from macaw.recognition.match import match_of
from macaw.session.config import SessionConfig
from macaw.session.effects import Decode
from macaw.session.epoch_clock import EpochClock
from macaw.session.turns.history import SAMPLES_PER_MS
from macaw.session.turns.pause import Pause
from macaw.session.turns.quiet_onset import first_word_start_s
from macaw.text.transcript import Segment, Transcript
from macaw.text.words import estimate_words, shifted


@dataclass(frozen=True)
class Extent:
    """Which audio a final is made from. Equal extents give equal text."""

    start_ms: int
    end_ms: int
    speech_end_ms: int | None
    """None where VAD heard no speech at all."""
    doubtful: bool

    def starting_from(self, earliest_ms: int) -> "Extent":
        if earliest_ms <= self.start_ms:
            return self
        end_ms = max(self.end_ms, earliest_ms)
        has_speech = self.speech_end_ms and self.speech_end_ms > earliest_ms
        speech_end_ms = self.speech_end_ms if has_speech else end_ms
        return Extent(earliest_ms, end_ms, speech_end_ms, self.doubtful or not has_speech)


@dataclass(frozen=True)
class Ending:
    extent: Extent
    audio: Audio | None
    """None where there is nothing to decode."""
    reason: str
    detected_at_ms: int
    warnings: tuple[Notice, ...] = ()
    overrun_ms: int = 0
    """So much of `audio` lies past a forced cut, which has yet to be moved between two words."""

    @property
    def decoded_extent(self) -> Extent:
        end_ms = self.extent.end_ms + self.overrun_ms
        speech_end_ms = end_ms if self.overrun_ms else self.extent.speech_end_ms
        return replace(self.extent, end_ms=end_ms, speech_end_ms=speech_end_ms)


@dataclass(eq=False)
class Turn:
    segment_id: int
    participant_id: str
    config: SessionConfig
    start_ms: int
    detected_at_ms: int
    clock: EpochClock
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
    sent_partial: tuple[str, str] = ("", "")
    """The text and the stable text of its last partial, as they came out of the text stages."""
    pause: Pause | None = None
    """While this is set the speaker may yet go on, and `ending` is only what VAD made of it."""
    resumed_ms: int | None = None
    """Where the speech after its last pause began."""
    parts: tuple[EarlierTurn, ...] = ()
    """The speech between its pauses. Each part is short enough to be context for the next turn."""
    follows_return: bool = False
    """The first since its participant left and came back."""
    audio_from_ms: int = 0
    """After a forced cut, the audio up to here went to the turn before."""

    @property
    def result(self) -> Result | None:
        outcome = self.decode.outcome if self.decode else None
        return outcome if isinstance(outcome, Result) else None

    @property
    def text(self) -> str:
        return self.result.text if self.result else ""

    def end(self, ending: Ending) -> None:
        extent, audio = ending.extent.starting_from(self.audio_from_ms), ending.audio
        if audio is not None:
            taken_samples = (extent.start_ms - ending.extent.start_ms) * SAMPLES_PER_MS
            audio = audio[taken_samples:] if taken_samples < len(audio) else None
        self.ending = replace(ending, extent=extent, audio=audio)
        self.end_ms = max(extent.speech_end_ms or extent.end_ms, self.start_ms)

    def begin_at(self, cut_ms: int) -> None:
        self.start_ms = self.audio_from_ms = cut_ms
        if self.ending:
            self.end(self.ending)

    def confirm(self, result: Result) -> None:
        """The engine found words. Where VAD heard nothing, they give the turn its bounds."""
        assert self.ending
        self.confirmed = True
        extent = self.ending.extent
        if extent.speech_end_ms is None:
            self.onset_source = "engine"
            if result.words:
                first = result.words[0]
                assert self.ending.audio is not None
                start_s = first_word_start_s(self.ending.audio, first.start_s, first.end_s)
                self.start_ms = extent.start_ms + round(start_s * 1000)
                self.end_ms = extent.start_ms + round(result.words[-1].end_s * 1000)
        self.end_ms = max(self.end_ms, self.start_ms + 1)

    def start_event(self) -> SpeechStarted:
        return SpeechStarted(
            self.segment_id,
            self.participant_id,
            timestamp_ms=self.start_ms,
            detected_at_ms=self.detected_at_ms,
            speech_start_time=round(self.clock.epoch_s(self.start_ms), 3),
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

    def transcript(self) -> Transcript:
        """On the session's clock, with estimated word times if the engine gave none."""
        assert self.ending
        result = self.result or Result("")
        span_s = start_s, end_s = self.start_ms / 1000, self.end_ms / 1000
        words = [
            word.within(start_s, end_s)
            for word in shifted(result.words, self.ending.extent.start_ms / 1000)
        ] or estimate_words(result.text, [span_s], result.confidence)
        language = language_of(self.decode) or self.config.language
        segment = Segment(*span_s, result.text, tuple(words), result.tokens, language=language)
        heard = Transcript((segment,), language, end_s - start_s, warnings=result.warnings)
        return heard.with_match(match_of(result, self.config.expectation))

    def final_event(self, transcript: Transcript) -> FinalTranscript:
        assert self.ending
        words = tuple(map(TimedWord.of, transcript.words))
        entities = tuple(TimedEntity.of(*each) for each in transcript.values)
        return FinalTranscript(
            self.segment_id,
            self.participant_id,
            text=transcript.text,
            start_ms=self.start_ms,
            end_ms=self.end_ms,
            language=transcript.language,
            confidence=round(self.result.confidence, 4) if self.result else 0.0,
            reason=self.ending.reason,
            words=words if self.config.word_timestamps else None,
            audio_end_ms=self.ending.extent.end_ms,
            token_logprobs=tuple((token.utf8, token.logprob) for token in transcript.tokens),
            match=transcript.match,
            match_confidence=transcript.match_confidence,
            slots=None if transcript.slots is None else dict(transcript.slots),
            expects_answer=bool(self.config.expect),
            expects_slots=isinstance(self.config.expect, Grammar),
            warnings=transcript.warnings + self.ending.warnings or None,
            speaker=transcript.segments[0].speaker,
            entities=entities if self.config.smart_format else None,
            transcript=transcript,
        )


def language_of(decode: Decode | None) -> str | None:
    """What the engine says, or else the only language that it was allowed."""
    if not (decode and isinstance(decode.request, Request) and isinstance(decode.outcome, Result)):
        return None
    allowed = decode.request.languages
    return (
        decode.outcome.language
        or decode.request.language
        or (allowed[0] if len(allowed) == 1 else None)
    )
