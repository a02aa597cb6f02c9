"""Cancels echo among a file's channels, each of which may hold any of the others."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from macaw.audio.echo.canceller import NEEDED_SAMPLES, RECENT_FRAMES, EchoCanceller
from macaw.audio.echo.source import EchoSource
from macaw.audio.stage import FRAME_SAMPLES, NO_AUDIO, Audio


def without_echo(blocks: Iterable[Sequence[Audio]], count: int) -> Iterator[list[Audio]]:
    """Each item holds the next audio of every channel, at 16 kHz. Their lengths may differ."""
    sources = [EchoSource() for _ in range(count)]
    channels = [_Channel(source, sources) for source in sources]
    for block in blocks:
        for source, audio in zip(sources, block, strict=True):
            source.append(audio)
        common_end = min(source.end for source in sources)
        yield [channel.take(common_end) for channel in channels]
        for source in sources:
            source.drop_before(common_end - FRAME_SAMPLES - NEEDED_SAMPLES)
    yield [channel.take_rest() for channel in channels]


class _Channel:
    def __init__(self, own: EchoSource, sources: list[EchoSource]) -> None:
        self._own, self._others = own, [source for source in sources if source is not own]
        self._canceller = EchoCanceller()
        self._position = 0
        self._held: deque[Audio] = deque()
        """The latest frames, which may yet prove to be echo."""

    def take(self, until: int) -> Audio:
        while (end := self._position + FRAME_SAMPLES) <= until:
            frame = self._own.read(self._position, end)
            frame, missed_frames = self._canceller.process(frame, end, self._others)
            for index in range(missed_frames):
                self._held[-1 - index] = frame
            self._held.append(frame)
            self._position = end
        ready = [self._held.popleft() for _ in range(len(self._held) - RECENT_FRAMES)]
        return np.concatenate([NO_AUDIO, *ready])

    def take_rest(self) -> Audio:
        ready = self.take(self._own.end)
        return np.concatenate([ready, *self._held, self._own.read(self._position, self._own.end)])
