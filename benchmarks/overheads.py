"""What the gateway costs before any engine runs."""

import asyncio
import contextlib
import time
from collections.abc import Sequence

from scipy.signal import resample_poly

from benchmarks.corpus import Clip, pcm16, room_noise
from benchmarks.live import FRAME_BYTES, FRAME_S, open_socket
from benchmarks.servers import Server
from macaw.audio import InputFormat, StreamingPreprocessor
from macaw.vad import VADDetector

_IDLE_S = 40
_ROOM_DBFS = -65
_FRAME_BYTES_AT_48_KHZ = 2 * 1536


async def idle_cost(server: Server, socket_count: int) -> tuple[float, float]:
    """The cores that the sockets use together, and the MB that each adds."""
    noise = pcm16(room_noise(_IDLE_S, level_dbfs=_ROOM_DBFS))

    async def hum(socket, started_s: float) -> None:
        for count, offset in enumerate(range(0, len(noise), FRAME_BYTES)):
            await asyncio.sleep(started_s + count * FRAME_S - time.monotonic())
            await socket.send(noise[offset : offset + FRAME_BYTES])

    before_mb = server.memory_mb()
    async with contextlib.AsyncExitStack() as stack:
        sockets = [
            await stack.enter_async_context(open_socket(server)) for _ in range(socket_count)
        ]
        started_s, before_cpu_s = time.monotonic(), server.cpu_s()
        await asyncio.gather(
            *(hum(each, started_s + FRAME_S * n / socket_count) for n, each in enumerate(sockets))
        )
        # By the audio's length, not the time taken: a server that falls behind gains nothing.
        await asyncio.gather(*[await socket.ping() for socket in sockets])
        cores = (server.cpu_s() - before_cpu_s) / _IDLE_S
        return cores, (server.memory_mb() - before_mb) / socket_count


def frame_cost_ms(clips: Sequence[Clip]) -> float:
    """Preprocessing and VAD for 32 ms of speech at 48 kHz, one frame at a time."""
    data = b"".join(pcm16(resample_poly(clip.audio, 3, 1)) for clip in clips[:20])
    size = _FRAME_BYTES_AT_48_KHZ
    frames = [data[offset : offset + size] for offset in range(0, len(data), size)]
    preprocessor, detector = StreamingPreprocessor(format=InputFormat(48_000)), VADDetector()
    scored_s = []
    for frame in frames:
        started_s = time.perf_counter()
        detector.process(preprocessor.process_frame(frame))
        if not all(score.skipped for score in detector.last_scores):
            scored_s.append(time.perf_counter() - started_s)
    return 1000 * sum(scored_s[1:]) / len(scored_s[1:])  # The first one loads Silero.
