"""A summary of the silence with which Whisper expects a clip to be padded to 30 s.

The network needs that silence to attend to, but it hardly depends on the clip. So its keys and
values are computed once, and each head's 1,500 are pooled into clusters of like keys. A cluster
stands in for its members after the clip's end: the log of their count is its attention bias.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from macaw_whisper.network import Floats

_FILE = "silence.npz"
_CLUSTERS = 64
_ROUNDS = 12
_NEVER = -1e4


class Silence:
    def __init__(self, folder: Path) -> None:
        with np.load(folder / _FILE) as saved:
            self._keys, self._values = saved["keys"], saved["values"]
            self._cluster_of = saved["cluster_of"]

    def after(self, position: int, layer: int) -> tuple[Floats, Floats]:
        """Keys and values [1, heads, clusters, depth + 1] for the window from `position` on."""
        keys = self._keys[layer].copy()
        counts = np.array(
            [np.bincount(of[position:], minlength=keys.shape[1]) for of in self._cluster_of[layer]]
        )
        keys[..., -1] = np.where(counts, np.log(counts.clip(min=1)), _NEVER)
        return keys[None], self._values[layer][None]


def save_silence(folder: Path, layers: Iterable[tuple[Floats, Floats]]) -> None:
    """`layers` gives the keys and values [1, heads, positions, depth + 1] of a silent window."""
    cluster_of, keys, values = [], [], []
    for layer_keys, layer_values in layers:
        cluster_of.append([_cluster(head) for head in layer_keys[0]])
        keys.append(list(map(_means, layer_keys[0], cluster_of[-1])))
        values.append(list(map(_means, layer_values[0], cluster_of[-1])))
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
