"""Sends files, and times them."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from tempfile import TemporaryFile
from typing import BinaryIO, NamedTuple

import httpx
import numpy as np
import soundfile

from benchmarks.corpus import Clip
from benchmarks.servers import Server
from macaw.audio import SAMPLE_RATE


class Reply(NamedTuple):
    text: str
    elapsed_s: float


async def upload(server: Server, file: bytes | BinaryIO, language: str, **fields: str) -> Reply:
    async with httpx.AsyncClient(timeout=3600, verify=False) as client:
        started_s = time.monotonic()
        response = await client.post(
            f"{server.url}/v1/audio/transcriptions",
            files={"file": ("audio", file)},
            data={"language": language, **fields},
        )
        return Reply(response.raise_for_status().json()["text"], time.monotonic() - started_s)


@contextmanager
def long_file(clips: Sequence[Clip], duration_s: int) -> Iterator[BinaryIO]:
    """A FLAC file of the clips, over and over."""
    audio = np.concatenate([clip.audio for clip in clips])
    with TemporaryFile() as file:
        with soundfile.SoundFile(file, "w", SAMPLE_RATE, 1, format="FLAC") as writer:
            for left in range(duration_s * SAMPLE_RATE, 0, -len(audio)):
                writer.write(audio[:left])
        file.seek(0)
        yield file
