"""Frame scores in, the starts and ends of speech out. All times count frames, never a clock."""

import math
from collections import deque
from dataclasses import dataclass, replace
from enum import StrEnum

from macaw.vad.breath import BreathDetector
from macaw.vad.config import (
    FRAME_MS,
    MAX_SPEECH_MS,
    MIN_BURST_MS,
    POST_ROLL_MS,
    PRE_ROLL_MS,
    VADConfig,
)
from macaw.vad.scorer import FrameScore

# Speech under way goes on until the score falls this far under the threshold.
HYSTERESIS = 0.7
# Silero is least sure of a lone short word, and the engine has the last word on those.
BURST_HYSTERESIS = 0.4
# On a soft onset the score takes some frames to reach the threshold. They are speech too.
MAX_RISE_MS = 96
# Silero's score outlasts the sound. Levels move the end back, by at most this much.
MAX_END_LAG_MS = 112
SOUND_UNDER_PEAK_DB = 30
# So much doubted sound without a pitch, this far over the quietest recent frame, may be a whisper.
MIN_WHISPER_MS = 224
WHISPER_OVER_FLOOR_DB = 6
# A forced cut looks this far back, for a quiet stretch longer than the closure of a "t" or "k".
CUT_SEARCH_FRAMES = 125
CUT_WIDTH_FRAMES = 4


class VADEventType(StrEnum):
    SPEECH_START = "speech_start"
    SPEECH_END = "speech_end"
    SHORT_BURST = "short_burst"
    """Too short for a start and an end: only an engine can tell a word from a noise."""


@dataclass(frozen=True)
class SpeechSpan:
    start_ms: int
    end_ms: int
    audio_end_ms: int
    """Where the audio for an engine should stop: a little after `end_ms`, or at a forced cut."""
    brief: bool = False
    """A short burst, or a whisper with too little that VAD was sure of."""
    forced: bool = False
    """Ended by the maximum duration."""


@dataclass(frozen=True)
class VADEvent:
    event_type: VADEventType
    timestamp_ms: int
    span: SpeechSpan | None = None
    """The whole of the speech that an end or a burst closes."""


class Debouncer:
    def __init__(self, config: VADConfig | None = None) -> None:
        self.config = config or VADConfig()
        self.ends_on_silence = True
        self.listens_for_whispers = False
        """And for breaths, in live turns. An upload's windows hold both anyway."""
        self.cut_margin_ms = 0
        """A forced cut leaves this much speech after it, or half of what it searches."""
        self.position_ms = 0
        self.onset_ms: int | None = None
        """Set from the first speech frame on, before the debounce confirms it."""
        self._started = False
        self._rising_ms = 0
        self._whisper_ms = 0
        """Of sound that may be a whisper, in a row. From `MIN_WHISPER_MS` on, it counts as one."""
        self._speech_ms = 0
        self._speech_end_ms = 0
        self._sound_end_ms = 0
        self._peak_dbfs = -math.inf
        self._breath = BreathDetector()
        self._levels_dbfs: deque[float] = deque(maxlen=CUT_SEARCH_FRAMES)

    @property
    def is_mid_speech(self) -> bool:
        return self._started and not self._silence_ms

    @property
    def settled_ms(self) -> int:
        """No span still to come starts before this."""
        if self.onset_ms is not None and not self._is_blip:
            return self.onset_ms
        earliest_ms = max(0, self.position_ms - max(MAX_RISE_MS, self._whisper_ms))
        return earliest_ms if self.onset_ms is None else min(earliest_ms, self.onset_ms)

    def step(self, score: FrameScore) -> list[VADEvent]:
        self.position_ms += FRAME_MS
        self._levels_dbfs.append(score.level_dbfs)
        if self.listens_for_whispers:
            self._breath.listen(score, self._peak_dbfs, self._silence_ms)
        if self._breath.is_breath:
            score = score._replace(probability=0.0, is_breathy=False)
        under_way = self.onset_ms is not None and self._silence_ms <= FRAME_MS
        hysteresis = HYSTERESIS if self._started or self._is_whisper else BURST_HYSTERESIS
        if score.probability >= self.config.threshold * (hysteresis if under_way else 1):
            self._hear_speech(score)
            self._speech_ms += FRAME_MS
        if self.listens_for_whispers:
            self._listen_for_whisper(score)
        if self.onset_ms is None:
            is_rising = score.probability >= self.config.threshold * BURST_HYSTERESIS
            self._rising_ms = min(self._rising_ms + FRAME_MS, MAX_RISE_MS) if is_rising else 0
            return []
        if not self._started and self._speech_ms >= max(1, self.config.min_speech_duration_ms):
            self._started = True
            return [VADEvent(VADEventType.SPEECH_START, self.onset_ms)]
        if self._is_blip and self._silence_ms >= MIN_BURST_MS:
            return self.flush()
        paused = self.paused_span()
        if (
            paused
            and self.ends_on_silence
            and self.position_ms - paused.end_ms >= self.config.min_silence_duration_ms
        ):
            return self.flush()
        if self.position_ms + FRAME_MS - self.onset_ms > self._longest_speech_ms:
            return self.flush(forced=True) if paused or not self._started else self._cut()
        return []

    def span(self) -> SpeechSpan | None:
        """The speech under way, as it would be reported if it ended now."""
        if self.onset_ms is None or self._is_blip:
            return None
        end_ms = max(
            self._sound_end_ms, self._speech_end_ms - MAX_END_LAG_MS, self.onset_ms + FRAME_MS
        )
        audio_end_ms = min(self._speech_end_ms + POST_ROLL_MS, self.position_ms)
        return SpeechSpan(self.onset_ms, end_ms, audio_end_ms, brief=not self._started)

    def paused_span(self) -> SpeechSpan | None:
        """The span that will be reported, unchanged, if the present silence lasts."""
        return self.span() if self._silence_ms >= POST_ROLL_MS else None

    def flush(self, forced: bool = False) -> list[VADEvent]:
        """End the speech under way, if any."""
        span = self.span()
        self.onset_ms, self._started, self._speech_ms = None, False, 0
        if span is None:
            return []
        self._whisper_ms = 0
        kind = VADEventType.SHORT_BURST if span.brief else VADEventType.SPEECH_END
        return [VADEvent(kind, span.end_ms, replace(span, forced=forced))]

    @property
    def _silence_ms(self) -> int:
        return self.position_ms - self._speech_end_ms

    @property
    def _is_blip(self) -> bool:
        return not (self._started or self._is_whisper) and self._speech_ms < MIN_BURST_MS

    @property
    def _is_whisper(self) -> bool:
        return self._whisper_ms >= MIN_WHISPER_MS

    @property
    def _longest_speech_ms(self) -> int:
        # With its pre-roll, the longest speech must still fit one engine request.
        return min(self.config.max_speech_duration_ms, MAX_SPEECH_MS - PRE_ROLL_MS - FRAME_MS)

    def _listen_for_whisper(self, score: FrameScore) -> None:
        """A whisper carries speech on. It confirms none, so by itself it is left to the engine."""
        if not self._is_whisper:
            goes_on = (
                score.is_breathy
                and score.probability < self.config.threshold
                and score.level_dbfs > min(self._levels_dbfs) + WHISPER_OVER_FLOOR_DB
            )
            self._whisper_ms = self._whisper_ms + FRAME_MS if goes_on else 0
            if self._is_whisper and self.onset_ms is None:
                self._rising_ms = self._whisper_ms - FRAME_MS
        if self._is_whisper and score.probability >= self.config.whisper_threshold:
            self._hear_speech(score)

    def _hear_speech(self, score: FrameScore) -> None:
        if self.onset_ms is None:
            self.onset_ms = self.position_ms - FRAME_MS - self._rising_ms
            self._rising_ms = 0
            self._peak_dbfs, self._breath = -math.inf, BreathDetector()
        self._breath.note_speech(score)
        self._speech_end_ms = self.position_ms
        self._peak_dbfs = max(self._peak_dbfs, score.level_dbfs)
        margin_db = score.level_dbfs - self._peak_dbfs + SOUND_UNDER_PEAK_DB
        if margin_db >= 0:
            # To half a frame, or a pause of 300 ms would always be made to last 320.
            faded_ms = FRAME_MS // 2 if score.fade_db > margin_db else 0
            self._sound_end_ms = self.position_ms - faded_ms

    def _cut(self) -> list[VADEvent]:
        """End at the quietest recent point, and start again from that very point."""
        assert self.onset_ms is not None
        search_frames = max(CUT_WIDTH_FRAMES, self._longest_speech_ms // FRAME_MS // 3)
        powers = [10 ** (level / 10) for level in self._levels_dbfs][-search_frames:]
        places = len(powers) - CUT_WIDTH_FRAMES + 1
        quietest = min(
            range(places - min(self.cut_margin_ms // FRAME_MS, places // 2)),
            key=lambda first: sum(powers[first : first + CUT_WIDTH_FRAMES]),
        )
        cut_ms = self.position_ms - FRAME_MS * (len(powers) - quietest - CUT_WIDTH_FRAMES // 2)
        span = SpeechSpan(self.onset_ms, cut_ms, cut_ms, forced=True)
        self.onset_ms = cut_ms
        return [
            VADEvent(VADEventType.SPEECH_END, cut_ms, span),
            VADEvent(VADEventType.SPEECH_START, cut_ms),
        ]
