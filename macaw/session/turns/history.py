"""A participant's recent audio, addressed in session time."""

import numpy as np

from macaw.audio import SAMPLE_RATE, Audio
from macaw.audio.levels import with_soft_speech_raised
from macaw.engine import MAX_AUDIO_S
from macaw.vad import FRAME_MS, PRE_ROLL_MS
from macaw.vad.energy import NoiseFloor
from macaw.vad.scorer import FrameScore

SAMPLES_PER_MS = SAMPLE_RATE // 1000
MAX_AUDIO_MS = MAX_AUDIO_S * 1000
_BYTES_PER_MS = 4 * SAMPLES_PER_MS
# A commit must find speech that VAD missed, yet an idle line must cost no memory. So audio is
# kept from the first sound that stood out from the background, and steady noise is not.
SOUND_PROBABILITY = 0.2
SPEECH_PROBABILITY = 0.5
BEFORE_SOUND_MS = 1500


class AudioHistory:
    """Holds what no turn has taken yet, before gain."""

    def __init__(self) -> None:
        self._samples = bytearray()
        self._is_speech = bytearray()
        """For each millisecond."""
        self._stored_from_ms = 0
        self.end_ms = 0
        self.taken_until_ms = 0
        self.sound_from_ms: int | None = None
        self._sound_until_ms = 0
        self._floor = NoiseFloor()

    def append(self, frame: Audio, score: FrameScore | None) -> None:
        """Add a frame. One with no score was dropped by a filter, and serves only as pre-roll."""
        self._samples += frame.astype(np.float32, copy=False).tobytes()
        self._is_speech += (
            bytes([bool(score and score.probability >= SPEECH_PROBABILITY)]) * FRAME_MS
        )
        self.end_ms += FRAME_MS
        if score is None:
            return
        if self._floor.stands_out(score.level_dbfs) or score.probability >= SOUND_PROBABILITY:
            self._sound_until_ms = self.end_ms
            if self.sound_from_ms is None:
                self.sound_from_ms = self.end_ms - FRAME_MS

    def replace_last(self, count: int, frame: Audio) -> None:
        """So many frames have proved to hold no speech, and `frame` stands in for each."""
        count = min(count, len(self._is_speech) // FRAME_MS)
        first_ms = len(self._is_speech) - count * FRAME_MS
        self._samples[first_ms * _BYTES_PER_MS :] = frame.astype(np.float32).tobytes() * count
        self._is_speech[first_ms:] = bytes(count * FRAME_MS)

    def trim(self, onset_ms: int | None) -> None:
        """Free what neither the speech that began at `onset_ms` nor a commit could need."""
        oldest_ms = self.end_ms - MAX_AUDIO_MS
        if self._sound_until_ms < oldest_ms:
            self.sound_from_ms = None
        needed_ms = self.end_ms if onset_ms is None else onset_ms
        if self.sound_from_ms is not None:
            needed_ms = min(needed_ms, self.sound_from_ms)
        self._drop_before(max(needed_ms - BEFORE_SOUND_MS, oldest_ms - PRE_ROLL_MS))

    def first_ms(self, wanted_ms: int, end_ms: int) -> int:
        """The nearest to `wanted_ms` that a request which ends at `end_ms` can start."""
        return max(wanted_ms, end_ms - MAX_AUDIO_MS, self.taken_until_ms, self._stored_from_ms)

    def read(self, start_ms: int, end_ms: int) -> Audio:
        """With soft speech raised to the level of any loud sound beside it."""
        start, end = (max(0, ms - self._stored_from_ms) for ms in (start_ms, end_ms))
        audio = np.frombuffer(
            self._samples[start * _BYTES_PER_MS : end * _BYTES_PER_MS], np.float32
        )
        is_speech = np.frombuffer(self._is_speech[start:end:FRAME_MS], np.bool_)
        return with_soft_speech_raised(audio, is_speech)

    def take_until(self, end_ms: int) -> None:
        """No later request may hold audio from before `end_ms`, or a word could come twice."""
        self.taken_until_ms = max(self.taken_until_ms, end_ms)
        self.sound_from_ms = end_ms if self._sound_until_ms > end_ms + PRE_ROLL_MS else None
        self._drop_before(end_ms)

    def restart_at(self, position_ms: int) -> None:
        self._samples.clear()
        self._is_speech.clear()
        self._stored_from_ms = self.end_ms = self.taken_until_ms = position_ms
        self.sound_from_ms = None

    def _drop_before(self, position_ms: int) -> None:
        dropped_ms = min(position_ms, self.end_ms) - self._stored_from_ms
        if dropped_ms > 0:
            del self._samples[: dropped_ms * _BYTES_PER_MS]
            del self._is_speech[:dropped_ms]
            self._stored_from_ms += dropped_ms
