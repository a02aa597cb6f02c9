"""Voices for a scripted speaker model: each is a faint whistle, added to speech."""

import zlib

import numpy as np

from macaw.models.side import SideResult
from macaw.speakers.voice import Sample
from tests.support.clips import RATE, join

WHISTLES_HZ = (5000, 6000, 7000)
DIMENSIONS = 192


def by(voice, *parts):
    audio = join(*parts)
    return audio + 0.02 * np.sin(
        2 * np.pi * WHISTLES_HZ[voice] * np.arange(len(audio)) / RATE
    ).astype("float32")


def row_of(direction, length_s, rng):
    """As noisy as a real embedding of that length."""
    embedding = direction * np.sqrt(length_s) + rng.normal(size=DIMENSIONS) / np.sqrt(DIMENSIONS)
    return np.append(embedding / np.linalg.norm(embedding), (30, 1)).astype("float32")


def sample_of(voice, start_s, rng, length_s=1.5):
    row = row_of(np.eye(DIMENSIONS)[voice], length_s, rng)
    return Sample.of(round(1000 * start_s), round(1000 * (start_s + length_s)), row)


def scripted_embeddings(request):
    rows = []
    for start, end in request.spans:
        audio = request.audio[start:end]
        phases = -2j * np.pi * np.outer(WHISTLES_HZ, np.arange(len(audio))) / RATE
        direction = np.zeros(DIMENSIONS)
        direction[: len(WHISTLES_HZ)] = abs(np.exp(phases) @ audio)
        rng = np.random.default_rng(zlib.crc32(audio.tobytes()))
        rows.append(row_of(direction / np.linalg.norm(direction), len(audio) / RATE, rng))
    return SideResult(numbers=np.array(rows))
