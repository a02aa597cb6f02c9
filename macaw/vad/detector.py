"""The scorer and the debouncer joined, for audio that comes in blocks of any size."""

from pathlib import Path

import numpy as np

from macaw.audio import Audio
from macaw.vad.config import FRAME_SAMPLES, VADConfig
from macaw.vad.debounce import MAX_RISE_MS, Debouncer, SpeechSpan, VADEvent
from macaw.vad.scorer import FrameScore, FrameScorer


class VADDetector:
    """Takes one stream of normalised 16 kHz audio."""

    def __init__(self, config: VADConfig | None = None, model_dir: Path | None = None) -> None:
        self._scorer = FrameScorer(config, model_dir)
        self._debouncer = Debouncer(config)
        self._unframed: Audio = np.zeros(0, np.float32)
        self.last_scores: list[FrameScore] = []
        """One for each frame that the latest `process` call completed."""

    @property
    def settled_ms(self) -> int:
        """No span still to come starts before this."""
        onset_ms = self._debouncer.onset_ms
        return max(0, self._debouncer.position_ms - MAX_RISE_MS) if onset_ms is None else onset_ms

    def process(self, audio: Audio) -> list[VADEvent]:
        audio = np.concatenate([self._unframed, audio], dtype=np.float32)
        framed_samples = len(audio) - len(audio) % FRAME_SAMPLES
        self._unframed = audio[framed_samples:]
        self.last_scores = self._scorer.score(audio[:framed_samples].reshape(-1, FRAME_SAMPLES))
        return [event for score in self.last_scores for event in self._debouncer.step(score)]

    def flush(self) -> list[VADEvent]:
        """End the stream. The last frame is padded, so a span may pass the audio's end by that."""
        padding = np.zeros(-len(self._unframed) % FRAME_SAMPLES, np.float32)
        return self.process(padding) + self._debouncer.flush()


class SpanFinder:
    """A detector for callers that want only finished spans."""

    def __init__(self, config: VADConfig | None = None, model_dir: Path | None = None) -> None:
        self.detector = VADDetector(config, model_dir)

    def feed(self, audio: Audio) -> list[SpeechSpan]:
        return [event.span for event in self.detector.process(audio) if event.span]

    def flush(self) -> list[SpeechSpan]:
        return [event.span for event in self.detector.flush() if event.span]
