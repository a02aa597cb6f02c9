"""The sources of `macaw listen`. Each gives blocking chunks of bytes, and their format."""

import os
import queue
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from macaw.cli.files import open_seekable
from macaw.errors import ConfigurationError, InvalidInputError, install_command

_CHUNK_S = 0.02


class Feed(NamedTuple):
    chunks: Iterator[bytes]
    rate: int
    encoding: str
    channels: int = 1


def stdin_feed(rate: int, encoding: str, channels: int) -> Feed:
    # Not through `sys.stdin.buffer`, whose lock a waiting thread would hold when Python exits.
    return Feed(iter(lambda: os.read(sys.stdin.fileno(), 1 << 16), b""), rate, encoding, channels)


@contextmanager
def file_feed(path: Path, named_count: int = 0) -> Iterator[Feed]:
    """The channels are mixed, unless there are several names for them."""
    import numpy as np

    from macaw.audio import SAMPLE_RATE, AudioFile, AudioPreprocessingPipeline, ResampleStage

    is_split = named_count > 1

    def at_real_speed(file: AudioFile) -> Iterator[bytes]:
        step = round(_CHUNK_S * SAMPLE_RATE)
        due_s = time.monotonic()
        for channels in AudioPreprocessingPipeline([ResampleStage()]).blocks(file, is_split):
            audio = np.stack(channels, axis=1)
            for first in range(0, len(audio), step):
                chunk = audio[first : first + step]
                due_s += len(chunk) / SAMPLE_RATE
                time.sleep(max(0, due_s - time.monotonic()))
                yield chunk.astype("<f4").tobytes()

    with open_seekable(path) as opened:
        file = AudioFile(opened)
        if is_split and file.channels != named_count:
            has = f"{file.channels} channel{'s' * (file.channels != 1)}"
            raise InvalidInputError(f"{path} has {has}, for {named_count} channel_participants")
        yield Feed(at_real_speed(file), SAMPLE_RATE, "pcm_f32le", named_count or 1)


@contextmanager
def microphone_feed(device: str | None) -> Iterator[Feed]:
    try:
        import sounddevice
    except ImportError as error:
        raise ConfigurationError(
            f"the microphone needs an extra: run {install_command('microphone')}"
        ) from error
    except OSError as error:
        raise ConfigurationError(
            "the microphone needs the PortAudio library: install it, as with "
            "`apt install libportaudio2`"
        ) from error

    # The queue keeps what is said while the connection is slow or being restored.
    chunks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    try:
        stream = sounddevice.RawInputStream(
            device=int(device) if device and device.isdecimal() else device,
            channels=1,
            dtype="int16",
            latency="low",
            callback=lambda data, *_: chunks.put(bytes(data)),
            finished_callback=lambda: chunks.put(b""),
        )
        stream.start()
    except (sounddevice.PortAudioError, ValueError, OverflowError) as error:
        raise ConfigurationError(
            f"cannot open the microphone ({error}): connect one, or pick a --device from "
            "`python -m sounddevice`"
        ) from error
    try:
        yield Feed(iter(chunks.get, b""), round(stream.samplerate), "pcm_s16le")
    finally:
        stream.close()
