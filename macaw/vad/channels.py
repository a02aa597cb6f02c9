"""A mix of surround sound that takes only the channels in which someone speaks."""

from collections import deque
from pathlib import Path

import numpy as np

from macaw.audio import SAMPLE_RATE, Audio, GainNormalizeStage, StreamingPreprocessor
from macaw.audio.pipeline import stages_before_gain
from macaw.audio.stage import FRAME_SAMPLES, NO_AUDIO
from macaw.audio.surround import CENTRE, Layout, SurroundMixStage
from macaw.vad.config import Sensitivity, VADConfig
from macaw.vad.scorer import FrameScorer

# A channel is in the mix from this long before Silero hears speech in it, to this long after.
_LOOK_AHEAD_FRAMES = 10
_HOLD_FRAMES = 16
_SPEECH_PROBABILITY = 0.5
# With less of their power left than this, the channels mirror each other, and one is enough.
_CANCELLED_SHARE = 0.1
_FADE = np.linspace(0, 1, FRAME_SAMPLES, dtype=np.float32)[:, None]


class SpeechChannelsStage(SurroundMixStage):
    """Gives the centre, or while that holds no speech, the other channels that do.

    No fixed mix serves: effects can be far louder than the dialogue, which can be anywhere.
    """

    def __init__(
        self, sensitivity: Sensitivity = Sensitivity.NORMAL, model_dir: Path | None = None
    ) -> None:
        self._config = VADConfig(sensitivity)
        self._model_dir = model_dir
        self._mixer: _Mixer | None = None

    def process(self, audio: Audio, rate: int) -> tuple[Audio, int]:
        layout = self._layout_of(audio)
        if self._mixer is None and not layout:
            return audio, rate
        if self._mixer and layout in ((), self._mixer.layout):
            return self._mixer.process(audio, rate, is_surround=bool(layout)), SAMPLE_RATE
        tail = self.flush()
        self._mixer = _Mixer(layout, self._config, self._model_dir)
        return np.concatenate([tail, self._mixer.process(audio, rate, True)]), SAMPLE_RATE

    def flush(self) -> Audio:
        return self._mixer.flush() if self._mixer else NO_AUDIO


class _Mixer:
    def __init__(self, layout: Layout, config: VADConfig, model_dir: Path | None) -> None:
        self.layout = layout
        self._preprocessors = [StreamingPreprocessor(stages_before_gain()) for _ in layout]
        self._gains = [GainNormalizeStage() for _ in layout]
        self._scorers = [FrameScorer(config, model_dir) for _ in layout]
        self._centre = np.array([name == CENTRE for name in layout])
        self._resting = self._centre if self._centre.any() else ~self._centre
        self._weights = self._resting / self._resting.sum()
        self._unframed = np.zeros((0, len(layout)), np.float32)
        self._waiting: deque[Audio] = deque()
        self._frames_since_speech = np.full(len(layout), np.inf)

    def process(self, audio: Audio, rate: int, is_surround: bool) -> Audio:
        if not is_surround:  # As in a broadcast's stereo advertisements.
            audio = audio.reshape(len(audio), -1).mean(axis=1, keepdims=True) * self._resting
        pairs = zip(self._preprocessors, audio.T, strict=True)
        return self._mix([each.process_samples(channel, rate) for each, channel in pairs])

    def flush(self) -> Audio:
        mixed = self._mix([each.flush() for each in self._preprocessors])
        held = [*self._waiting, self._unframed]
        self._waiting.clear()
        self._unframed = self._unframed[:0]
        return np.concatenate([mixed, *map(self._mix_frame, held)])

    def _mix(self, channels: list[Audio]) -> Audio:
        audio = np.concatenate([self._unframed, np.stack(channels, axis=1)])
        count = len(audio) // FRAME_SAMPLES
        framed, self._unframed = np.split(audio, [count * FRAME_SAMPLES])
        scores = [
            scorer.score(gain.process(channel, SAMPLE_RATE)[0].reshape(count, FRAME_SAMPLES))
            for scorer, gain, channel in zip(self._scorers, self._gains, framed.T, strict=True)
        ]
        mixed = [NO_AUDIO]
        for index, frame in enumerate(framed.reshape(count, FRAME_SAMPLES, len(self.layout))):
            speaks = [channel[index].probability >= _SPEECH_PROBABILITY for channel in scores]
            self._frames_since_speech = np.where(speaks, 0, self._frames_since_speech + 1)
            self._waiting.append(frame)
            if len(self._waiting) > _LOOK_AHEAD_FRAMES:
                mixed.append(self._mix_frame(self._waiting.popleft()))
        return np.concatenate(mixed)

    def _mix_frame(self, frame: Audio) -> Audio:
        chosen = self._frames_since_speech <= _LOOK_AHEAD_FRAMES + _HOLD_FRAMES
        if not chosen.any() or (chosen & self._centre).any():
            chosen = self._resting
        mixed = frame[:, chosen]
        if np.square(mixed.sum(axis=1)).sum() < _CANCELLED_SHARE * np.square(mixed).sum():
            chosen = chosen & (chosen.cumsum() == 1)
        earlier, self._weights = self._weights, chosen / chosen.sum()
        weights = earlier + _FADE[: len(frame)] * (self._weights - earlier)
        output: Audio = (frame * weights).sum(axis=1, dtype=np.float32)
        return output
