"""Runs the decoder's graphs, for the rows of one window or of several at once."""

import math
import os
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from macaw_whisper.decoding.token_tree import Logprobs
from macaw_whisper.dimensions import MAX_WINDOWS, Floats
from macaw_whisper.runtimes.session import Session

_MAX_ROWS_ONE_BY_ONE = 8
# A token this far behind the best needs no exact score.
_RESCORED_MARGIN = 9.0
_HAS_WINDOW = [np.array(False), np.array(True)]


class Step(NamedTuple):
    """One window's part of a step."""

    x: Floats
    mask: Floats
    """[rows, slots of the text cache + rows]"""
    caches: Sequence[NDArray[Any]]
    """For each layer, the text's keys and values, and then a `QuantizedMemory`."""
    positions: int
    """Of the memory."""


class Stepped(NamedTuple):
    states: Floats
    attention: Floats
    """[alignment heads, rows, positions]"""
    keys_and_values: Floats
    """[rows, 2, layers, heads, depth]"""


class Decoder:
    def __init__(self, folder: Path, threads: int) -> None:
        self._embeddings = (folder / "embeddings.f16").open("rb", buffering=0)
        untied = folder / "projection.f16"
        self._projection = untied.open("rb", buffering=0) if untied.exists() else self._embeddings
        self._step = Session(folder / "decoder.onnx", threads)
        self._logits = Session(folder / "logits.onnx", threads)
        self.positions: Floats = np.load(folder / "positions.npy")
        self._heads, _, self._depth, _ = self._step.shapes["0/decoder/layer_0/keys"]
        self.takes_rows_one_by_one = True
        """Which way the memory is multiplied. Both give the same integers."""

    def __del__(self) -> None:
        self._embeddings.close()
        self._projection.close()

    def embed(self, tokens: Sequence[int]) -> Floats:
        return self._rows(self._embeddings.fileno(), tokens)

    def projection(self, tokens: Sequence[int]) -> Floats:
        """The rows that turn a state into these tokens' logits."""
        return self._rows(self._projection.fileno(), tokens)

    def _rows(self, file: int, tokens: Sequence[int]) -> Floats:
        """Read from disk as needed: the table would be a quarter of a worker's memory."""
        row_bytes = 2 * self.positions.shape[1]
        rows = b"".join([os.pread(file, row_bytes, token * row_bytes) for token in tokens])
        return np.frombuffer(rows, "<f2").reshape(-1, row_bytes // 2).astype(np.float32)

    def step(self, windows: Sequence[Step]) -> list[Stepped]:
        counts = [len(window.x) for window in windows]
        absent = [0] * (MAX_WINDOWS - len(windows))
        inputs = [np.concatenate([window.x for window in windows]), np.array(counts + absent)]
        inputs += [_HAS_WINDOW[index < len(windows)] for index in range(1, MAX_WINDOWS)]
        for (_, mask, caches, _), count in zip(windows, counts, strict=True):
            one_by_one = self.takes_rows_one_by_one and count <= _MAX_ROWS_ONE_BY_ONE
            shape = (self._heads, count, 1, -1) if one_by_one else (self._heads, 1, count, -1)
            inputs += [mask, np.array([mask.shape[1] - count, count]), np.array(shape), *caches]
        states, attention, fused = self._step(*inputs)
        results, row, column = [], 0, 0
        for window, count in zip(windows, counts, strict=True):
            rows, size = slice(row, row + count), count * window.positions
            own = attention[:, column : column + size].reshape(-1, count, window.positions)
            new = fused[rows].reshape(count, -1, 3, self._heads, self._depth)[:, :, 1:]
            results.append(Stepped(states[rows], own, new.swapaxes(1, 2)))
            row, column = row + count, column + size
        return results

    def likeliest(self, windows: Sequence[Sequence[Floats]]) -> list[list[Logprobs]]:
        """For each of each window's states, the likeliest tokens, best first."""
        rows = [state for states in windows for state in states]
        # An odd row takes another way through the matrix library, and is rounded differently.
        logprobs, tokens = self._logits(np.array(rows + rows[: len(rows) % 2]))
        ranked = map(self._rescored, rows, tokens.tolist(), logprobs.tolist())
        return [[next(ranked) for _ in states] for states in windows]

    def _rescored(self, state: Floats, tokens: list[int], logprobs: list[float]) -> Logprobs:
        """All were scored in 4 bits. Rivals share out their probability again, exactly."""
        if logprobs[1] < (floor := logprobs[0] - _RESCORED_MARGIN):
            return dict(zip(tokens, logprobs, strict=True))
        count = sum(logprob >= floor for logprob in logprobs)
        logits = np.vecdot(self.projection(tokens[:count]), state).tolist()
        peak, share = max(logits), min(1.0, sum(map(math.exp, logprobs[:count])))
        normaliser = peak + math.log(sum(math.exp(logit - peak) for logit in logits) / share)
        logprobs[:count] = [logit - normaliser for logit in logits]
        return dict(sorted(zip(tokens, logprobs, strict=True), key=itemgetter(1), reverse=True))
