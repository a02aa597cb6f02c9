"""Writes the decoder's graphs, which `runtimes.decoder` runs.

One step takes any tokens as rows: beams, a prompt, a draft, the branches of a list of phrases. A
mask says which earlier tokens, in the cache or among the rows, each one follows. The rows may be of
several windows. All go through the weights together, and each window's through its own attention.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from macaw_whisper.dimensions import MAX_WINDOWS
from macaw_whisper.export.graph import BOOL, DOUBLE, FLOAT, INT8, INT64
from macaw_whisper.export.layers import LayerGraph
from macaw_whisper.export.weights import Weights

LIKELIEST_TOKENS = 32


class _Window:
    """The inputs of one window, in the order of `runtimes.decoder`. Only the first is required."""

    def __init__(self, graph: LayerGraph, number: int) -> None:
        def take(name: str, *shape: int | None, kind: int = FLOAT) -> str:
            return graph.input(f"{number}/{name}", *shape, kind=kind, optional=number > 0)

        heads, depth = graph.heads, graph.depth
        self.mask = take("mask", None, None)
        self.cached_and_rows = take("cached_and_rows", 2, kind=INT64)
        self.product_shape = take("product_shape", 4, kind=INT64)
        self.text: dict[str, list[str]] = {}
        self.memory: dict[str, list[str]] = {}
        for layer in graph.weights.layers("decoder"):
            self.text[layer] = [
                take(f"{layer}/self_attention/keys", heads, 1, depth, None),
                take(f"{layer}/self_attention/values", heads, None, depth, kind=DOUBLE),
            ]
            self.memory[layer] = [
                take(f"{layer}/keys", heads, 1, depth, None, kind=INT8),
                take(f"{layer}/key_steps", heads, 1, depth),
                take(f"{layer}/key_offsets", heads, 1, 1, None),
                take(f"{layer}/biases", heads, 1, 1, None),
                take(f"{layer}/values", heads, 1, None, depth, kind=INT8),
                take(f"{layer}/value_steps", graph.width),
                take(f"{layer}/value_means", graph.width),
            ]


class _Windows:
    def __init__(self, graph: LayerGraph) -> None:
        self._graph = graph
        self._row_counts = graph.input("row_counts", MAX_WINDOWS, kind=INT64)
        self._has_next = [graph.input(f"has_{n}", kind=BOOL) for n in range(1, MAX_WINDOWS)]
        self._windows = [_Window(graph, number) for number in range(MAX_WINDOWS)]

    def each(self, x: str, attend: Callable[[str, _Window], list[str]]) -> list[str]:
        """What `attend` gives for each window's rows, joined: the first result along its first
        axis, and any second along its second."""
        graph = self._graph
        rows = graph.many(MAX_WINDOWS, "Split", x, self._row_counts)

        def from_window(number: int) -> list[str]:
            own = attend(rows[number], self._windows[number])

            def with_the_rest() -> list[str]:
                pairs = zip(own, from_window(number + 1), strict=True)
                return [graph.one("Concat", *pair, axis=axis) for axis, pair in enumerate(pairs)]

            is_last = number == MAX_WINDOWS - 1
            return own if is_last else graph.choose(self._has_next[number], with_the_rest, own)

        return from_window(0)


def write_decoder(weights: Weights, alignment_heads: list[list[int]], folder: Path) -> None:
    graph = LayerGraph(weights)
    x = graph.rotate(graph.input("x", None, graph.width))
    windows, fused, alignment = _Windows(graph), [], []
    for index, layer in enumerate(weights.layers("decoder")):
        name = f"{layer}/self_attention"
        queries, keys, values = graph.parts(f"{name}/linear_0")
        parts = zip(graph.queries(queries), keys, graph.values(values), strict=True)
        weight, bias = map(np.concatenate, parts)
        fused.append(graph.project(graph.norm(x, name), (weight, bias)))
        [attended] = windows.each(fused[-1], partial(_self_attention, graph, layer))
        x = graph.add_attended(x, attended, f"{name}/linear_1")

        name = f"{layer}/attention"
        queries = graph.queries(weights.linear(f"{name}/linear_0"))
        query = graph.project(graph.norm(x, name), queries)
        heads = [head for number, head in alignment_heads if number == index]
        attended, *shares = windows.each(query, partial(_cross_attention, graph, layer, heads))
        alignment += shares
        x = graph.add_feed_forward(graph.add_attended(x, attended, f"{name}/linear_2"), layer)
    outputs = {
        "states": graph.one("LayerNormalization", graph.rotate(x), *weights.norm("decoder")),
        "alignment": graph.one("Concat", *alignment, axis=0),
        "fused": graph.one("Concat", *fused, axis=1),
    }
    graph.save(folder / "decoder.onnx", outputs)
    np.save(folder / "positions.npy", weights.tensor("decoder/position_encodings/encodings"))


def write_vocabulary(weights: Weights, text_tokens: int, folder: Path) -> None:
    """`text_tokens` counts the end of text, and none of the special tokens after it."""
    embeddings = weights.tensor("decoder/embeddings/weight")
    embeddings.astype("<f2").tofile(folder / "embeddings.f16")
    projection = weights.tensor("decoder/projection/weight")
    if not np.array_equal(projection, embeddings):
        projection.astype("<f2").tofile(folder / "projection.f16")
    graph = LayerGraph(weights)
    # What all tokens share shifts every logit alike, and would only use up the four bits.
    centred = projection[:text_tokens]
    centred -= centred.mean(axis=0)
    logits = graph.rough_linear(graph.input("x", None, graph.width), centred)
    logprobs = graph.one("LogSoftmax", logits)
    best, tokens = graph.many(2, "TopK", logprobs, np.array([LIKELIEST_TOKENS]))
    graph.save(folder / "logits.onnx", {"logprobs": best, "tokens": tokens})


def _self_attention(graph: LayerGraph, layer: str, fused: str, window: _Window) -> list[str]:
    heads, depth = graph.heads, graph.depth
    cached_keys, cached_values = window.text[layer]
    by_head = graph.rearrange(fused, [-1, 3 * heads, depth], [1, 0, 2])
    query, key, value = graph.many(3, "Split", by_head, axis=0, num_outputs=3)
    # Each row is a product of its own: the library rounds a lone row otherwise than several.
    query = graph.reshape(query, heads, -1, 1, depth)
    key = graph.rearrange(key, [heads, 1, -1, depth], [0, 1, 3, 2])
    products = (graph.one("MatMul", query, keys) for keys in (cached_keys, key))
    scores = graph.one("Squeeze", graph.one("Concat", *products, axis=3), np.array([2]))
    # Summed in double precision, so that where a token lies in the cache leaves no trace.
    masked = graph.one("Cast", graph.one("Add", scores, window.mask), to=DOUBLE)
    shares = graph.one("Softmax", masked)
    of_cached, of_rows = graph.many(2, "Split", shares, window.cached_and_rows, axis=2)
    value = graph.one("Cast", value, to=DOUBLE)
    attended = graph.one(
        "Add", graph.one("MatMul", of_cached, cached_values), graph.one("MatMul", of_rows, value)
    )
    return [_by_row(graph, graph.one("Cast", attended, to=FLOAT))]


def _cross_attention(
    graph: LayerGraph, layer: str, alignment_heads: Sequence[int], query: str, window: _Window
) -> list[str]:
    """In integers, whose sums are exact in any order. See `runtimes.quantizing`."""
    heads, depth = graph.heads, graph.depth
    keys, key_steps, key_offsets, biases, values, value_steps, value_means = window.memory[layer]

    def product(left: str, right: str) -> str:
        return graph.one("Cast", graph.one("MatMulInteger", left, right), to=FLOAT)

    query = graph.one("Mul", graph.rearrange(query, [-1, heads, depth], [1, 0, 2]), key_steps)
    query, steps = graph.quantized_rows(graph.one("Reshape", query, window.product_shape))
    scores = graph.one("Mul", graph.one("Sub", product(query, keys), key_offsets), steps)
    shares = graph.one("Softmax", graph.one("Flatten", graph.one("Add", scores, biases), axis=3))
    levels, steps = graph.quantized_shares(shares)
    sums = product(graph.one("Reshape", levels, window.product_shape), values)
    attended = graph.one("Mul", graph.reshape(sums, -1, depth), steps)
    attended = _by_row(graph, graph.reshape(attended, heads, -1, depth))
    attended = graph.one("Add", graph.one("Mul", attended, value_steps), value_means)
    if not alignment_heads:
        return [attended]
    by_head = graph.reshape(shares, heads, -1)
    return [attended, graph.one("Gather", by_head, np.array(alignment_heads))]


def _by_row(graph: LayerGraph, x: str) -> str:
    return graph.reshape(graph.one("Transpose", x, perm=[1, 0, 2]), -1, graph.width)
