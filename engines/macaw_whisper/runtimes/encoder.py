"""Runs the encoder's graphs: a layer at a time, in blocks of positions."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, starmap
from pathlib import Path

import numpy as np

from macaw_whisper.dimensions import WINDOW_POSITIONS, Floats
from macaw_whisper.runtimes.session import Session
from macaw_whisper.runtimes.silence import SILENT_MEL, KeysAndValues

_BLOCK_POSITIONS = 320
_MIN_SHARED_POSITIONS = 16


class Encoder:
    def __init__(self, folder: Path, threads: int) -> None:
        self._stem = Session(folder / "stem.onnx", threads)
        self._layers = [Session(path, threads) for path in sorted(folder.glob("encoder-*.onnx"))]
        self.helper = ThreadPoolExecutor(1, "encoder")
        self.bands: int = self._stem.shapes["mel"][1]
        self.layer_count = len(self._layers)
        self._depth = self._layers[0].shapes["values_of_0"][1]
        self._heads = self._layers[0].shapes["x"][1] // self._depth

    def keys_and_values(
        self,
        mel: Floats,
        silence_for: Callable[[int], KeysAndValues],
        two_cores: bool = False,
        first: int = 0,
    ) -> Iterator[KeysAndValues]:
        """Those of each encoder layer in turn, then those for each decoder layer.

        The positions before `first` are left out.
        """
        states, queries, keys, values = self._stem(mel)
        positions = len(states) - first
        cores = 2 if two_cores and positions >= _MIN_SHARED_POSITIONS else 1
        block_count = cores * math.ceil(positions / cores / _BLOCK_POSITIONS)
        edges = [first + positions * index // block_count for index in range(block_count + 1)]
        blocks = [
            [states[rows], queries[rows], keys[:, rows], values[rows]]
            for rows in starmap(slice, pairwise(edges))
        ]
        for index, layer in enumerate(self._layers):
            attended = self._joined([block[2:] for block in blocks], silence_for(index), False)
            yield attended
            by_head = (*attended.keys, *attended.values)
            own = math.ceil(block_count / cores)
            helped = [self.helper.submit(layer, *block[:2], *by_head) for block in blocks[own:]]
            blocks = [layer(*block[:2], *by_head) for block in blocks[:own]]
            blocks += [future.result() for future in helped]
        for index in range(len(blocks[0]) // 2):
            pairs = [block[2 * index : 2 * index + 2] for block in blocks]
            yield self._joined(pairs, silence_for(self.layer_count + index), True)

    def silent_keys_and_values(self) -> Iterator[KeysAndValues]:
        nothing = KeysAndValues(
            np.zeros((self._heads, self._depth + 1, 0), np.float32),
            np.zeros((self._heads, 0, self._depth), np.float32),
        )
        mel = np.full((2 * WINDOW_POSITIONS, self.bands), SILENT_MEL, np.float32)
        return self.keys_and_values(mel, lambda _: nothing)

    def _joined(
        self, blocks: Sequence[Sequence[Floats]], silence: KeysAndValues, for_decoder: bool
    ) -> KeysAndValues:
        """The decoder wants its keys by position and the encoder by feature, so they lie in
        memory that way. The graphs give each block in the order that makes this a plain copy."""
        heads, depth = self._heads, self._depth
        pairs = [(keys if for_decoder else keys.T, values) for keys, values in blocks]
        count = sum(len(keys) for keys, _ in pairs) + silence.values.shape[1]
        shape = (heads, count, depth + 1) if for_decoder else (heads, depth + 1, count)
        keys, values = np.empty(shape, np.float32), np.empty((heads, count, depth), np.float32)
        keys = keys.mT if for_decoder else keys
        end = 0
        for block_keys, block_values in pairs:
            start, end = end, end + len(block_keys)
            keys[:, :-1, start:end] = block_keys.reshape(-1, heads, depth).transpose(1, 2, 0)
            values[:, start:end] = block_values.reshape(-1, heads, depth).swapaxes(0, 1)
        keys[:, -1, :end] = 0
        keys[..., end:], values[:, end:] = silence
        return KeysAndValues(keys, values)
