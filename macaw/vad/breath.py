"""Tells the breath after a phrase from more speech, so that it does not keep a turn open.

Silero's score leaps at a consonant, but creeps up on a breath. So a breath is a faint sound without
a pitch that Silero has doubted for several frames since the speech stopped.
"""

from macaw.vad.config import FRAME_MS
from macaw.vad.scorer import FrameScore

MIN_BREATH_MS = 96
UNDER_PEAK_DB = 25
WITHIN_MS = 600
# The release of a "k" or "t" comes after a faint stretch too, but with such a leap in level.
RELEASE_DB = 15
# Where more of the speech itself sounds so, as in a whisper or on a poor line, no sound is dropped.
MAX_BREATHY_SHARE = 0.1


class BreathDetector:
    """For one turn, and the time just after it."""

    def __init__(self) -> None:
        self._speech_frames = self._breathy_frames = self._sound_ms = 0
        self._last_dbfs = 0.0

    @property
    def is_breath(self) -> bool:
        return self._sound_ms >= MIN_BREATH_MS

    def note_speech(self, score: FrameScore) -> None:
        self._speech_frames += 1
        self._breathy_frames += score.is_breathy
        self._sound_ms = 0

    def listen(self, score: FrameScore, peak_dbfs: float, silence_ms: int) -> None:
        """Gain may lift a breath halfway through, so only its start has to be faint."""
        is_faint = self.is_breath or score.level_dbfs < peak_dbfs - UNDER_PEAK_DB
        is_faint &= score.level_dbfs < self._last_dbfs + RELEASE_DB
        self._last_dbfs = score.level_dbfs
        is_clear_voice = self._breathy_frames <= MAX_BREATHY_SHARE * self._speech_frames
        goes_on = score.is_breathy and is_faint and is_clear_voice and silence_ms <= WITHIN_MS
        self._sound_ms = self._sound_ms + FRAME_MS if goes_on else 0
