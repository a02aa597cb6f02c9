"""A summary of the silence with which Whisper expects a clip to be padded to 30 s.

The network needs that silence to attend to, but it hardly depends on the clip. So its keys and
values are computed once, and each head's 1,500 are pooled into clusters of like keys. A cluster
stands in for its members outside the clip: the log of their count is its attention bias.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from macaw_whisper.dimensions import Floats

# What digital silence becomes in the spectrogram of speech at a normal level. Every clip is
# brought to that level, so that its padding is the very silence that was cached.
SILENT_MEL = -1.1
_FILE = "silence.npz"
_CLUSTERS = 64
_ROUNDS = 12
_NEVER = -1e4


class KeysAndValues(NamedTuple):
    keys: Floats
    """[heads, depth, positions]"""
    values: Floats
    """[positions, heads, depth]"""
    biases: Floats
    """[heads, positions], to be added to the scores."""


class Silence:
    def __init__(self, folder: Path) -> None:
        with np.load(folder / _FILE) as saved:
            self._keys, self._values = saved["keys"], saved["values"]
            heads = np.arange(self._keys.shape[1], dtype=np.int16)[:, None]
            self._cluster_of = saved["cluster_of"] + _CLUSTERS * heads
        self._sizes = list(map(_sizes, self._cluster_of))

    def around(self, first: int, end: int, layer: int) -> KeysAndValues:
        """The clusters that stand for the window before the position `first`, and from `end` on."""
        counts = self._sizes[layer] - _sizes(self._cluster_of[layer, :, first:end])
        biases = np.where(counts, np.log(counts.clip(min=1)), _NEVER).astype(np.float32)
        return KeysAndValues(self._keys[layer], self._values[layer], biases)


def _sizes(cluster_of: NDArray[np.int16]) -> NDArray[np.intp]:
    """[heads, clusters], from each head's clusters, which are numbered on from the last head's."""
    counts = np.bincount(cluster_of.ravel(), minlength=len(cluster_of) * _CLUSTERS)
    return counts.reshape(-1, _CLUSTERS)


def save_silence(folder: Path, layers: Iterable[KeysAndValues]) -> None:
    """`layers` are those of a silent window."""
    cluster_of, keys, values = [], [], []
    for layer in layers:
        points = np.ascontiguousarray(layer.keys.swapaxes(1, 2))
        cluster_of.append([_cluster(head) for head in points])
        keys.append([means.T for means in map(_means, points, cluster_of[-1])])
        values.append(np.stack(list(map(_means, layer.values.swapaxes(0, 1), cluster_of[-1])), 1))
    np.savez(folder / _FILE, keys=keys, values=values, cluster_of=np.array(cluster_of, np.int16))


def _cluster(points: Floats) -> NDArray[np.intp]:
    """k-means from the points farthest apart, so that the few odd keys, which draw much of the
    attention, keep clusters of their own."""
    seeds = [len(points) - 1]
    distances = np.full(len(points), np.inf)
    while len(seeds) < _CLUSTERS:
        distances = np.minimum(distances, np.square(points - points[seeds[-1]]).sum(axis=1))
        seeds.append(int(distances.argmax()))
    centres = points[seeds]
    for _ in range(_ROUNDS):
        cluster_of: NDArray[np.intp] = (
            np.square(centres).sum(axis=1) - 2 * points @ centres.T
        ).argmin(axis=1)
        centres = _means(points, cluster_of)
    return cluster_of


def _means(points: Floats, cluster_of: NDArray[np.intp]) -> Floats:
    members = (cluster_of == np.arange(_CLUSTERS)[:, None]).astype(np.float32)
    means: Floats = members @ points / members.sum(axis=1, keepdims=True).clip(min=1)
    return means
