"""Pieces of speech with their embeddings, and how alike the voices in two sets of them are."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

PIECE_MS = 1500
"""Long enough to show a voice, and short enough to hold only one."""
# In a piece of this length, half of the embedding's power is the voice and the rest is chance.
_HALF_CLEAR_S = 1.05
# Until a voice has shown how much it varies, it is taken to vary as voices usually do.
_USUAL_SPREAD_WEIGHT = 2.0
_MIN_TIGHTNESS = 0.25
# Speech with no background has at least this much contrast, and a steady noise alone the other.
_QUIET_CONTRAST_DB = 28.0
_NOISE_CONTRAST_DB = 8.0


@dataclass(frozen=True, eq=False)
class Sample:
    """A piece of speech, and its embedding of unit length."""

    start_s: float
    end_s: float
    embedding: NDArray[np.float32] = field(repr=False)
    is_wideband: bool
    contrast_db: float = _QUIET_CONTRAST_DB

    @classmethod
    def of(cls, start_ms: int, end_ms: int, row: NDArray[np.float32]) -> "Sample":
        """`row` is what `network.embed` gave for it."""
        span_s = start_ms / 1000, max(end_ms, start_ms + 1) / 1000
        return cls(*span_s, row[:-2], bool(row[-1]), float(row[-2]))

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    @cached_property
    def clarity(self) -> float:
        """The cosine to expect between the embedding and the speaker's true one."""
        return float(np.sqrt(self.length_s / (self.length_s + _HALF_CLEAR_S)))


@dataclass(frozen=True, eq=False, repr=False)
class Voice:
    """Sums over samples, each weighted by its length. So it does not grow, and voices add up."""

    embedding: Floats
    length_s: float
    wideband_s: float
    contrast: float
    clarity: float
    squared_length: float
    squared_clarity: float

    @classmethod
    def of(cls, samples: Sequence[Sample]) -> "Voice":
        lengths_s = np.array([sample.length_s for sample in samples])
        clarities = lengths_s * [sample.clarity for sample in samples]
        embedding = lengths_s @ np.array([sample.embedding for sample in samples])
        return cls(
            embedding,
            lengths_s.sum(),
            lengths_s @ [sample.is_wideband for sample in samples],
            lengths_s @ [sample.contrast_db for sample in samples],
            clarities.sum(),
            lengths_s @ lengths_s,
            clarities @ clarities,
        )

    def __add__(self, other: "Voice") -> "Voice":
        return Voice(
            self.embedding + other.embedding,
            self.length_s + other.length_s,
            self.wideband_s + other.wideband_s,
            self.contrast + other.contrast,
            self.clarity + other.clarity,
            self.squared_length + other.squared_length,
            self.squared_clarity + other.squared_clarity,
        )

    @property
    def is_wideband(self) -> bool:
        return 2 * self.wideband_s > self.length_s

    @property
    def contrast_db(self) -> float:
        return min(max(self.contrast / self.length_s, _NOISE_CONTRAST_DB), _QUIET_CONTRAST_DB)

    @cached_property
    def estimate(self) -> Floats:
        """The product of two is their likeness: about 1 for one person, however little was said.

        That is the mean cosine between their samples, over the mean cosine within each voice.
        """
        agreement = self.embedding @ self.embedding - self.squared_length + _USUAL_SPREAD_WEIGHT
        expected = self.clarity**2 - self.squared_clarity + _USUAL_SPREAD_WEIGHT
        tightness = max(float(agreement / expected), _MIN_TIGHTNESS)
        estimate: Floats = self.embedding / self.clarity / np.sqrt(tightness)
        return estimate


def cosines(samples: Sequence[Sample], voices: Sequence[Voice]) -> Floats:
    """Shaped [sample, voice]."""
    centres = np.array([voice.embedding for voice in voices])
    centres /= np.linalg.norm(centres, axis=1, keepdims=True).clip(min=1e-9)
    found: Floats = np.array([sample.embedding for sample in samples]) @ centres.T
    return found
