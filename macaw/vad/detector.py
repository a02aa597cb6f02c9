"""Voice activity detection for one stream: the scorer and the debouncer joined."""

from collections import deque
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from macaw.audio import Audio
from macaw.audio.stage import FRAME_SAMPLES, as_audio
from macaw.vad.config import VADConfig
from macaw.vad.debounce import Debouncer, SpeechSpan, VADEvent
from macaw.vad.scorer import FrameScore, FrameScorer

_DROPPED = FrameScore(0.0, 0.0, skipped=True)


class VADDetector:
    """Takes normalised 16 kHz audio: uploads in blocks of any size, sessions frame by frame."""

    def __init__(self, config: VADConfig | None = None, model_dir: Path | None = None) -> None:
        self._scorer = FrameScorer(config, model_dir)
        self.debouncer = Debouncer(config)
        self._unframed: Audio = np.zeros(0, np.float32)
        self._next_scores: deque[FrameScore] = deque()
        self.last_scores: list[FrameScore] = []
        """One for each frame that the latest `process` call completed."""

    @property
    def settled_ms(self) -> int:
        """No span still to come starts before this."""
        return self.debouncer.settled_ms

    def configure(self, config: VADConfig) -> None:
        self._scorer.config = self.debouncer.config = config

    def process(self, audio: Audio) -> list[VADEvent]:
        audio = as_audio(audio)
        if audio.size != len(audio):
            raise ValueError("VAD takes mono audio: pass it through a StreamingPreprocessor first")
        audio = np.concatenate([self._unframed, audio.ravel()])
        framed_samples = len(audio) - len(audio) % FRAME_SAMPLES
        self._unframed = audio[framed_samples:]
        frames = audio[:framed_samples].reshape(-1, FRAME_SAMPLES)
        self.score_ahead(frames)
        self.last_scores = list(self._next_scores)
        return [event for frame in frames for event in self.step(frame)]

    def flush(self) -> list[VADEvent]:
        """End the stream. The last frame is padded, so a span may pass the audio's end by that."""
        padding = np.zeros(-len(self._unframed) % FRAME_SAMPLES, np.float32)
        return self.process(padding) + self.debouncer.flush()

    def score_ahead(self, frames: Iterable[Audio]) -> None:
        """Score the next frames in one call, which costs Silero far less."""
        self._next_scores.extend(self._scorer.score(frames))

    def score(self, frame: Audio) -> FrameScore:
        """The next frame's score. It is computed once, for a speaker filter and for `step`."""
        if not self._next_scores:
            self.score_ahead([frame])
        return self._next_scores[0]

    def step(self, frame: Audio) -> list[VADEvent]:
        self.score(frame)
        return self.debouncer.step(self._next_scores.popleft())

    def skip(self, frame: Audio) -> list[VADEvent]:
        """Count the next frame as silence, without running Silero."""
        self._next_scores.clear()
        self._scorer.pass_over(frame)
        return self.debouncer.step(_DROPPED)


class SpanFinder:
    """A detector for callers that want only finished spans."""

    def __init__(self, config: VADConfig | None = None, model_dir: Path | None = None) -> None:
        self.detector = VADDetector(config, model_dir)

    def feed(self, audio: Audio) -> list[SpeechSpan]:
        return [event.span for event in self.detector.process(audio) if event.span]

    def flush(self) -> list[SpeechSpan]:
        return [event.span for event in self.detector.flush() if event.span]
