"""Attention in integers, against the same in floats."""

import numpy as np
import pytest

from macaw_whisper.runtimes.encoder import Encoder
from macaw_whisper.runtimes.graphs import graphs_of
from macaw_whisper.runtimes.quantizing import quantized_memory
from macaw_whisper.runtimes.silence import KeysAndValues

HEADS, DEPTH, POSITIONS = 8, 64, 200


def layer_of(seed, spread=1.0):
    """Some features are far larger than the rest, or far from zero, as Whisper's are."""
    random = np.random.default_rng(seed)

    def features(count):
        scales, centres = (
            random.lognormal(-1, 0.5, HEADS * DEPTH),
            random.normal(size=HEADS * DEPTH),
        )
        rows = spread * scales * random.normal(size=(count, HEADS * DEPTH)) + centres
        return rows.astype(np.float32)

    keys = np.ascontiguousarray(features(POSITIONS).T).reshape(HEADS, DEPTH, -1)
    values = features(POSITIONS).reshape(-1, HEADS, DEPTH)
    biases = random.normal(size=(HEADS, POSITIONS)).astype(np.float32)
    biases[:, -5:] = -1e4
    return KeysAndValues(keys, values, biases), features(30)


@pytest.mark.parametrize("spread", [0, 1e-3, 1, 2])
def test_two_products_never_overflow_16_bits(spread):
    memory = quantized_memory(layer_of(0, spread)[0])
    for integers in (memory.keys, memory.values):
        assert 2 * 255 * np.abs(integers.astype(int)).max() < 2**15


def test_the_encoders_attention_in_int8_is_close_to_that_in_floats(model_folder):
    with graphs_of(model_folder) as graphs:
        encoder = Encoder(graphs, threads=1)
    for seed, spread in enumerate([0, 1, 1.5]):
        results = []
        for in_int8 in (False, True):
            layer, queries = layer_of(seed, spread)
            results.append(encoder._attention(layer, [queries], in_int8)(queries))
        exact, rounded = results
        assert np.abs(rounded - exact).mean() < 0.01 * spread + 1e-5
