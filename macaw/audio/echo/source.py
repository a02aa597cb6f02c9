"""The recent audio of a channel that may come back on another."""

import numpy as np

from macaw.audio.stage import FRAME_SAMPLES, SAMPLE_RATE, Audio

MAX_DELAY_SAMPLES = 24 * FRAME_SAMPLES
_SAMPLE_BYTES = 4


class EchoSource:
    """Positions count samples at 16 kHz, on a clock that the channels share."""

    def __init__(self) -> None:
        self._samples = bytearray()
        self.start = 0
        self.end = 0
        self.is_reference = False
        """It is known to be played to the other side, at a volume that is not known."""
        self._measured = (0, 0), 0.0

    def append(self, audio: Audio) -> None:
        self._samples += audio.astype(np.float32, copy=False).tobytes()
        self.end += len(audio)

    def skip_to(self, position: int) -> None:
        """The channel's clock has jumped, as after a pause in which it sent nothing."""
        if 0 <= position - self.end <= SAMPLE_RATE:
            self.append(np.zeros(position - self.end, np.float32))
        else:
            self._samples.clear()
            self.start = self.end = position

    def drop_before(self, position: int) -> None:
        if (count := min(position, self.end) - self.start) > 0:
            del self._samples[: count * _SAMPLE_BYTES]
            self.start += count

    def power_before(self, position: int) -> float:
        """Over the longest delay. It is kept, since every other channel asks the same."""
        if (key := (position, min(position, self.end))) != self._measured[0]:
            self._measured = key, power(self.read(position - MAX_DELAY_SAMPLES, position))
        return self._measured[1]

    def read(self, start: int, end: int) -> Audio:
        """Silence stands in for whatever is not held."""
        audio = np.zeros(end - start, np.float32)
        first, last = max(start, self.start), min(end, self.end)
        if first < last:
            offset = (first - self.start) * _SAMPLE_BYTES
            held = np.frombuffer(self._samples, np.float32, last - first, offset)
            audio[first - start : last - start] = held
        return audio


def power(audio: Audio) -> float:
    return float(audio.dot(audio)) / len(audio)
