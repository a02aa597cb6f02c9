"""Frames in, probabilities out: the energy pre-filter in front of Silero."""

from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from macaw.audio import Audio
from macaw.audio.stage import FRAME_SAMPLES
from macaw.models.silero import SileroStream
from macaw.vad.config import VADConfig
from macaw.vad.energy import is_voiced, level_dbfs, may_be_speech

# The gate stays open this long after a loud frame, so that it never cuts into a word.
HANGOVER_FRAMES = 16
# Silero is slow to trust speech that starts on its first frame, so it hears these first.
LEAD_IN_FRAMES = 10
# Normalised speech is louder than most that Silero knows, and it misses short words at that level.
SILERO_GAIN = np.float32(0.25)


class FrameScore(NamedTuple):
    probability: float
    level_dbfs: float
    skipped: bool = False
    """The pre-filter called it silence, and Silero did not run."""
    fade_db: float = 0.0
    """How far the frame's second half lies under its level."""
    is_breathy: bool = False
    """Silero is not sure of it, and the sound has no pitch: a whisper or a breath."""


class FrameScorer:
    """Scores one stream. How the frames are grouped into calls does not change the scores."""

    def __init__(self, config: VADConfig | None = None, model_dir: Path | None = None) -> None:
        self.config = config or VADConfig()
        self._silero = SileroStream(model_dir)
        self._open_frames_left = 0
        self._last_probability = 0.0
        self._lead_in: deque[Audio] = deque(maxlen=LEAD_IN_FRAMES)

    def score(self, frames: Iterable[Audio]) -> list[FrameScore]:
        """Score whole frames. Runs of them go to Silero in one call, which is much cheaper."""
        scores: list[FrameScore] = []
        run: list[tuple[Audio, float]] = []
        threshold_dbfs = self.config.sensitivity.energy_threshold_dbfs
        for frame in frames:
            frame_dbfs = level_dbfs(frame)
            if self._open_frames_left == 0:
                scores += self._score_run(run)
                run = []
                still_speech = self._last_probability >= self.config.threshold
                if not still_speech and not may_be_speech(frame, frame_dbfs, threshold_dbfs):
                    self._lead_in.append(frame.copy())
                    scores.append(FrameScore(0.0, frame_dbfs, skipped=True))
                    continue
                self._open_frames_left = HANGOVER_FRAMES
            self._open_frames_left -= 1
            # Flatness costs an FFT, so an open gate looks at it only when about to close.
            if self._open_frames_left < HANGOVER_FRAMES // 2 and may_be_speech(
                frame, frame_dbfs, threshold_dbfs
            ):
                self._open_frames_left = HANGOVER_FRAMES
            run.append((frame, frame_dbfs))
        return scores + self._score_run(run)

    def pass_over(self, frame: Audio) -> None:
        """Take a frame that is not to be scored, so that the next score has it as lead-in."""
        self._lead_in.append(frame)
        self._open_frames_left, self._last_probability = 0, 0.0

    def probability(self, audio: Audio) -> float:
        """Score audio of any length: the highest probability among its frames."""
        frames = np.pad(audio, (0, -len(audio) % FRAME_SAMPLES)).reshape(-1, FRAME_SAMPLES)
        return max((score.probability for score in self.score(frames)), default=0.0)

    def _score_run(self, run: list[tuple[Audio, float]]) -> list[FrameScore]:
        if not run:
            return []
        if len(self._lead_in) == LEAD_IN_FRAMES:
            self._silero.reset()
        frames = (*self._lead_in, *(frame for frame, _ in run))
        probabilities = self._silero.score([frame * SILERO_GAIN for frame in frames])
        self._lead_in.clear()
        self._last_probability = probabilities[-1]
        return [
            FrameScore(
                probability,
                dbfs,
                fade_db=dbfs - level_dbfs(frame[FRAME_SAMPLES // 2 :]),
                is_breathy=self.config.doubts(probability) and not is_voiced(frame),
            )
            for probability, (frame, dbfs) in zip(probabilities[-len(run) :], run, strict=True)
        ]
