"""One channel's echo canceller. Until it is certain of an echo, it changes no sample."""

from collections import defaultdict, deque
from collections.abc import Sequence
from heapq import nlargest
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from macaw.audio.echo.delay import SEARCHED_SAMPLES, DelayFinder
from macaw.audio.echo.path import EchoPath
from macaw.audio.echo.residue import Background, SpeechDetector
from macaw.audio.echo.source import EchoSource, power
from macaw.audio.stage import FRAME_SAMPLES, Audio

RECENT_FRAMES = 16
"""A new path is learnt from this many frames, and can show that they were echo."""
NEEDED_SAMPLES = SEARCHED_SAMPLES + (RECENT_FRAMES + 8) * FRAME_SAMPLES
"""How far a source must reach back from a frame."""
# Only the loudest count in each frame, or the work would grow as the square of the channels.
_MAX_SOURCES = 2
# With under 20 ms between two copies of a sound, only their levels tell which is the original.
_BLEED_SAMPLES = 320
MAX_BLEED_GAIN = 10 ** (-5 / 10)
# A line's echo is softer than its original, so two lines that play one recording both count.
_MAX_ECHO_GAIN = 10 ** (-2 / 10)
_MAX_REFERENCE_GAIN = 10 ** (6 / 10)
_MIN_ECHO_GAIN = 10 ** (-45 / 10)
# A source that has only begun to sound is this much softer over the whole search.
_ONSET_MARGIN = 6
# A new path is judged on the last frames. It must leave at most this share of what is left now.
_JUDGED_FRAMES = 3
_IMPROVED_SHARE = 0.6
# With more of a frame left than these, the delay may have moved a little, or a long way.
_WELL_CANCELLED_SHARE = 0.05
_EXPLAINED_SHARE = 0.25
# An earlier frame held only echo if a new path leaves no more of it than this, and noise.
_MISSED_SHARE = 0.6
_NOISE_MARGIN = 4
_SILENCE = np.zeros(FRAME_SAMPLES, np.float32)


class Cleaned(NamedTuple):
    frame: Audio
    missed_frames: int = 0
    """So many frames before this one went through, and have now proved to hold only echo."""


class _Heard(NamedTuple):
    frame: Audio
    end: int
    left_power: float


class EchoCanceller:
    def __init__(self) -> None:
        self._paths: dict[EchoSource, EchoPath] = {}
        self._finders: dict[EchoSource, DelayFinder] = defaultdict(DelayFinder)
        self._recent: deque[_Heard] = deque(maxlen=RECENT_FRAMES)
        self._background = Background()
        self._speech = SpeechDetector(self._background)

    def needs_sources_for(self, frame: Audio) -> bool:
        return bool(self._paths) or self._background.is_exceeded_by(frame)

    def process(self, frame: Audio, end: int, sources: Sequence[EchoSource]) -> Cleaned:
        """`end` is the position just after the frame."""
        for gone in self._finders.keys() - sources:
            del self._finders[gone]
            self._paths.pop(gone, None)
        if len(sources) > _MAX_SOURCES:
            sources = nlargest(_MAX_SOURCES, sources, lambda each: each.power_before(end))
        rest, echo = frame, _SILENCE
        for path in filter(None, map(self._paths.get, sources)):
            if path.may_reach(end, self._background.power / 10):
                predicted = self._predict(path, rest, end)
                rest, echo = _without(predicted, rest), echo + predicted
        self._recent.append(_Heard(frame, end, power(rest)))
        if self._paths:
            self._speech.step(rest, echo)
        missed_frames = 0
        if self._background.is_exceeded_by(rest) and power(rest) > _EXPLAINED_SHARE * power(frame):
            for source in sources:
                if found := self._find_path(source, frame if source in self._paths else rest, end):
                    self._paths[source] = found
                    echo, missed_frames = self._hear_again(found)
                    rest = _without(echo, frame)
                    break
        self._background.add(rest)
        if echo is _SILENCE or self._speech.holds_speech:
            return Cleaned(rest)
        return Cleaned(self._background.imitation(), missed_frames)

    def _predict(self, path: EchoPath, frame: Audio, end: int) -> Audio:
        echo = path.step(frame, end)
        error_power = power(frame - echo)
        if (
            error_power
            < _WELL_CANCELLED_SHARE * power(frame) + _NOISE_MARGIN * self._background.power
        ):
            return echo
        realigned = path.realign(frame, end, error_power)
        return echo if realigned is None else realigned

    def _find_path(self, source: EchoSource, rest: Audio, end: int) -> EchoPath | None:
        """A path that explains the latest frames better than the present ones do."""
        gain = power(rest) / (source.power_before(end) + 1e-20)
        if not _MIN_ECHO_GAIN < gain < _MAX_REFERENCE_GAIN * _ONSET_MARGIN:
            return None
        # Silence before a source's start would make a steady hum look like an onset.
        start = min(max(end - SEARCHED_SAMPLES, source.start), end - FRAME_SAMPLES)
        searched = source.read(start, end)
        if (delay := self._finders[source].step(rest, self._background.frame, searched)) is None:
            return None
        self._finders[source].reset()
        judged = list(self._recent)[-_JUDGED_FRAMES:]
        last = end - max(0, delay)
        original = source.read(last - len(judged) * FRAME_SAMPLES, last)
        gain = power(np.concatenate([each.frame for each in judged])) / (power(original) + 1e-20)
        max_gain = _MAX_REFERENCE_GAIN if source.is_reference else _MAX_ECHO_GAIN
        if gain > (MAX_BLEED_GAIN if delay < _BLEED_SAMPLES else max_gain):
            return None
        path = EchoPath(source, delay, gain)
        errors = [power(frame - path.step(frame, at)) for frame, at, _ in self._recent]
        left = sum(each.left_power for each in judged)
        allowed = _IMPROVED_SHARE * left + len(judged) * self._background.power
        return path if sum(errors[-_JUDGED_FRAMES:]) < allowed else None

    def _hear_again(self, path: EchoPath) -> tuple[Audio, int]:
        """The echo in the newest frame, and how many before it held nothing but echo."""
        for _ in range(2):
            echoes = [path.step(frame, end) for frame, end, _ in self._recent]
        noise_power = _NOISE_MARGIN * self._background.power
        is_echo = [
            power(frame - echo) < _MISSED_SHARE * power(frame) + noise_power
            for (frame, *_), echo in zip(self._recent, echoes, strict=True)
        ]
        count = len(list(takewhile(bool, reversed(is_echo))))
        if count > 1:
            self._speech = SpeechDetector(self._background)
        self._speech.step(self._recent[-1].frame - echoes[-1], echoes[-1])
        return echoes[-1], max(0, count - 1)


def _without(echo: Audio, frame: Audio) -> Audio:
    """An echo that has ceased must not be added by subtracting it."""
    rest = frame - echo
    return rest if power(rest) < 1.25 * power(frame) else frame
