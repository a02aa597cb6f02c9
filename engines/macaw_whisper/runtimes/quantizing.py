"""Turns attention's keys and values into integers, with a step for each feature of each head.

Without VNNI, x86 adds each two neighbouring uint8 x int8 products in 16 bits, and saturates. So
keys and values go only from -64 to 64, and every processor gets the same, exact sums.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from macaw_whisper.dimensions import Floats
from macaw_whisper.runtimes.silence import KeysAndValues

LEVELS = 64
_QUERY_LEVELS, _QUERY_ZERO = 127, 128
_LEAST_RANGE = np.float32(1e-9)

Integers = NDArray[np.int8]


class QuantizedMemory(NamedTuple):
    """The audio as one decoder layer attends to it. `export.decoder` has the shapes."""

    keys: Integers
    key_steps: Floats
    """Divided by the queries' levels, so that a query's peak is the step of its scores."""
    key_offsets: Floats
    """What the queries' zero point adds to each score."""
    biases: Floats
    values: Integers
    value_steps: Floats
    value_means: Floats


def quantized_memory(layer: KeysAndValues) -> QuantizedMemory:
    """Overwrites `layer`."""
    key_steps = _round_keys(layer.keys)
    offsets = np.full(key_steps.shape[1], _QUERY_ZERO, np.float32) @ layer.keys
    values, value_steps, value_means = _quantized_values(layer.values)
    return QuantizedMemory(
        layer.keys.astype(np.int8)[:, None],
        key_steps[:, None] / np.float32(_QUERY_LEVELS),
        offsets[:, None, None],
        layer.biases[:, None, None],
        values[:, None],
        value_steps,
        value_means,
    )


def int8_attention_inputs(layer: KeysAndValues, queries: list[Floats]) -> list[NDArray[Any]]:
    """Those of the encoder's graph, but for a block of `queries` in front. Overwrites `layer`."""
    heads = len(layer.keys)
    least = np.min([block.min(axis=0) for block in queries], axis=0).reshape(heads, -1)
    most = np.max([block.max(axis=0) for block in queries], axis=0).reshape(heads, -1)
    # What all queries share is a bias of each key.
    centres = (most + least) / 2
    biases = layer.biases + (centres[:, None] @ layer.keys)[:, 0]
    key_steps = _round_keys(layer.keys)
    ranges = ((most - centres) * key_steps).max(axis=1, keepdims=True)
    score_steps = np.maximum(ranges, _LEAST_RANGE) / _QUERY_LEVELS
    values, value_steps, value_means = _quantized_values(layer.values)
    by_head = zip(layer.keys.astype(np.int8), values, biases, score_steps, strict=True)
    shared = [centres.ravel(), (key_steps / score_steps).ravel(), value_steps, value_means]
    return shared + [part for head in by_head for part in head]


def _round_keys(keys: Floats) -> Floats:
    """In place, and returns the steps. What all keys share moves no share of the attention."""
    least, most = keys.min(axis=2), keys.max(axis=2)
    centres = (most + least) / 2
    steps: Floats = np.maximum(np.maximum(most - centres, centres - least), _LEAST_RANGE) / LEVELS
    _round(keys, centres[..., None], steps[..., None])
    return steps


def _quantized_values(values: Floats) -> tuple[Integers, Floats, Floats]:
    """Around their mean, which thus stands in for those whose shares are rounded to nothing."""
    flat = values.reshape(len(values), -1)
    means = np.full(len(flat), 1 / len(flat), np.float32) @ flat
    ranges = np.maximum(flat.max(axis=0) - means, means - flat.min(axis=0))
    steps = np.maximum(ranges, _LEAST_RANGE) / LEVELS
    _round(flat, means, steps)
    return flat.reshape(values.shape).swapaxes(0, 1).astype(np.int8, order="C"), steps, means


def _round(x: Floats, centres: Floats, steps: Floats) -> None:
    x -= centres
    x *= 1 / steps
    np.rint(x, out=x)
