"""What a LiveKit agent plays, kept in step with what it hears, as a reference for echo."""

from collections import deque
from collections.abc import Iterable

import numpy as np
from livekit import rtc
from livekit.agents.voice.io import AudioOutput, AudioOutputCapabilities


class Playback:
    """Speech is synthesised faster than it is played, so the microphone's frames pace it."""

    def __init__(self) -> None:
        self.is_paused = False
        self._has_played = False
        self._frames: deque[rtc.AudioFrame] = deque()
        self._resampled = bytearray()
        self._resamplers: dict[tuple[int, int], rtc.AudioResampler] = {}

    def add(self, frame: rtc.AudioFrame) -> None:
        self._has_played = True
        self._frames.append(frame)

    def clear(self) -> None:
        self._frames.clear()
        self._resampled.clear()
        self._resamplers.clear()

    def take(self, heard: rtc.AudioFrame) -> bytes:
        """What was played during that frame, in its format. Empty until the agent first speaks."""
        if not self._has_played:
            return b""
        size = 2 * heard.samples_per_channel
        while self._frames and len(self._resampled) < size:
            self._resampled += self._mono_at(self._frames.popleft(), heard.sample_rate)
        played = b"" if self.is_paused else bytes(self._resampled[:size])
        del self._resampled[: len(played)]
        samples = np.frombuffer(played.ljust(size, b"\0"), "<i2")
        return samples.repeat(heard.num_channels).tobytes()

    def _mono_at(self, frame: rtc.AudioFrame, rate: int) -> bytes:
        channels = np.frombuffer(frame.data, "<i2").reshape(-1, frame.num_channels)
        mono: bytes = channels.mean(axis=1).astype("<i2").tobytes()
        if frame.sample_rate == rate:
            return mono
        if (rates := (frame.sample_rate, rate)) not in self._resamplers:
            self._resamplers[rates] = rtc.AudioResampler(*rates)
        return b"".join(part.data for part in self._resamplers[rates].push(bytearray(mono)))


class PlaybackTap(AudioOutput):
    """An output that passes everything on, and copies it to the open streams."""

    def __init__(self, output: AudioOutput, playbacks: Iterable[Playback]) -> None:
        super().__init__(
            label="Macaw",
            capabilities=AudioOutputCapabilities(pause=True),
            next_in_chain=output,
            sample_rate=output.sample_rate,
        )
        self._output, self._playbacks = self.next_in_chain or output, playbacks

    async def capture_frame(self, frame: rtc.AudioFrame) -> None:
        await super().capture_frame(frame)
        for playback in self._playbacks:
            playback.add(frame)
        await self._output.capture_frame(frame)

    def flush(self) -> None:
        super().flush()
        self._output.flush()

    def clear_buffer(self) -> None:
        for playback in self._playbacks:
            playback.clear()
        self._output.clear_buffer()

    def pause(self) -> None:
        super().pause()
        for playback in self._playbacks:
            playback.is_paused = self.can_pause

    def resume(self) -> None:
        super().resume()
        for playback in self._playbacks:
            playback.is_paused = False
