"""Runs the encoder's graphs: a layer at a time, in blocks of positions."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise, starmap
from pathlib import Path

import numpy as np

from macaw_whisper.dimensions import WINDOW_POSITIONS, Floats
from macaw_whisper.runtimes.processor import has_quick_int8
from macaw_whisper.runtimes.quantizing import int8_attention_inputs
from macaw_whisper.runtimes.session import Session
from macaw_whisper.runtimes.silence import SILENT_MEL, KeysAndValues

_BLOCK_POSITIONS = 320
_MIN_SHARED_POSITIONS = 16
# With fewer positions, rounding the keys and values takes as long as it saves.
_MIN_INT8_POSITIONS = 400


class Encoder:
    def __init__(self, folder: Path, threads: int) -> None:
        self._stem = Session(folder / "stem.onnx", threads)
        self._layers = [Session(path, threads) for path in sorted(folder.glob("encoder-*.onnx"))]
        self._float_attention = Session(folder / "attention-float.onnx", threads)
        self._int8_attention = Session(folder / "attention-int8.onnx", threads)
        self._min_int8_positions = _MIN_INT8_POSITIONS if has_quick_int8() else math.inf
        self.helper = ThreadPoolExecutor(1, "encoder")
        self.bands: int = self._stem.shapes["mel"][1]
        self.layer_count = len(self._layers)
        self._depth = self._float_attention.shapes["values_0"][1]
        self._heads = self._layers[0].shapes["x"][1] // self._depth

    def keys_and_values(
        self,
        mel: Floats,
        silence_for: Callable[[int], KeysAndValues],
        two_cores: bool = False,
        first: int = 0,
        in_int8: bool | None = None,
    ) -> Iterator[KeysAndValues]:
        """Those of each encoder layer in turn, then those for each decoder layer. Each is good
        until the next is asked for.

        The positions before `first` are left out. `in_int8` overrules the choice of attention.
        """
        states, queries, keys, values = self._stem(mel)
        positions = len(states) - first
        in_int8 = positions >= self._min_int8_positions if in_int8 is None else in_int8
        cores = 2 if two_cores and positions >= _MIN_SHARED_POSITIONS else 1
        block_count = cores * math.ceil(positions / cores / _BLOCK_POSITIONS)
        edges = [first + positions * index // block_count for index in range(block_count + 1)]
        blocks = [
            [states[rows], queries[rows], keys[:, rows], values[rows]]
            for rows in starmap(slice, pairwise(edges))
        ]
        for index, layer in enumerate(self._layers):
            attended = self._joined([block[2:] for block in blocks], silence_for(index))
            yield attended
            attend = self._attention(attended, [block[1] for block in blocks], in_int8)
            run = partial(_through_layer, layer, attend)
            own = math.ceil(block_count / cores)
            helped = [self.helper.submit(run, block) for block in blocks[own:]]
            blocks = [*map(run, blocks[:own]), *(future.result() for future in helped)]
        for index in range(len(blocks[0]) // 2):
            pairs = [block[2 * index : 2 * index + 2] for block in blocks]
            yield self._joined(pairs, silence_for(self.layer_count + index))

    def silent_keys_and_values(self) -> Iterator[KeysAndValues]:
        heads, depth = self._heads, self._depth
        shapes = (heads, depth, 0), (0, heads, depth), (heads, 0)
        nothing = KeysAndValues(*(np.zeros(shape, np.float32) for shape in shapes))
        mel = np.full((2 * WINDOW_POSITIONS, self.bands), SILENT_MEL, np.float32)
        return self.keys_and_values(mel, lambda _: nothing, in_int8=False)

    def _joined(self, blocks: Sequence[Sequence[Floats]], silence: KeysAndValues) -> KeysAndValues:
        heads, depth = self._heads, self._depth
        keys = [keys.reshape(heads, depth, -1) for keys, _ in blocks]
        values = [values.reshape(-1, heads, depth) for _, values in blocks]
        no_biases = np.zeros((heads, sum(map(len, values))), np.float32)
        return KeysAndValues(
            np.concatenate([*keys, silence.keys], axis=2),
            np.concatenate([*values, silence.values]),
            np.concatenate([no_biases, silence.biases], axis=1),
        )

    def _attention(
        self, layer: KeysAndValues, queries: list[Floats], in_int8: bool
    ) -> Callable[[Floats], Floats]:
        """What a block of the queries draws from the layer's values."""
        if not in_int8:
            values = np.ascontiguousarray(layer.values.swapaxes(0, 1))
            by_head = zip(layer.keys, values, layer.biases, strict=True)
            inputs = [part for head in by_head for part in head]
            return lambda block: self._float_attention(block, *inputs)[0]
        inputs = int8_attention_inputs(layer, queries)
        return lambda block: self._int8_attention(block, *inputs)[0]


def _through_layer(
    layer: Session, attend: Callable[[Floats], Floats], block: Sequence[Floats]
) -> list[Floats]:
    states, queries, *_ = block
    return layer(states, attend(queries))
