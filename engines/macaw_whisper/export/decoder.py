"""Writes the decoder's graphs, which `runtimes.decoder` runs.

One step takes any tokens as rows: beams, a prompt, a draft, the branches of a list of phrases. A
mask says which earlier tokens, in the cache or among the rows, each one follows.
"""

from pathlib import Path

import numpy as np

from macaw_whisper.export.graph import DOUBLE, FLOAT, INT64
from macaw_whisper.export.layers import LayerGraph
from macaw_whisper.export.weights import Weights

RESCORED_TOKENS = 32


def write_decoder(weights: Weights, alignment_heads: list[list[int]], folder: Path) -> None:
    graph = LayerGraph(weights)
    x = graph.rotate(graph.input("x", None, graph.width))
    mask = graph.input("mask", None, None)
    sizes = graph.input("cached_and_rows", 2, kind=INT64)
    new_keys, new_values, alignment = [], [], []
    for index, layer in enumerate(weights.layers("decoder")):
        x, keys, values = _self_attention(graph, x, mask, sizes, layer)
        new_keys.append(keys)
        new_values.append(values)
        x, shares = _cross_attention(graph, x, layer)
        x = graph.add_feed_forward(x, layer)
        if heads := [head for number, head in alignment_heads if number == index]:
            alignment.append(graph.one("Gather", shares, np.array(heads)))
    outputs = {
        "states": graph.one("LayerNormalization", graph.rotate(x), *weights.norm("decoder")),
        "alignment": graph.one("Concat", *alignment, axis=0),
        "keys": graph.one("Concat", *new_keys, axis=0),
        "values": graph.one("Concat", *new_values, axis=0),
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
    shares = graph.one("Softmax", logits)
    likeliest = graph.many(2, "TopK", shares, np.array([RESCORED_TOKENS]))
    graph.save(folder / "logits.onnx", dict(zip(("shares", "tokens"), likeliest, strict=True)))


def _self_attention(graph: LayerGraph, x: str, mask: str, sizes: str, layer: str) -> list[str]:
    name, heads, depth = f"{layer}/self_attention", graph.heads, graph.depth
    queries, keys, values = graph.parts(f"{name}/linear_0")
    weights, biases = zip(graph.queries(queries), keys, graph.values(values), strict=True)
    fused = graph.project(graph.norm(x, name), (np.concatenate(weights), np.concatenate(biases)))
    by_head = graph.rearrange(fused, [-1, 3 * heads, depth], [1, 0, 2])
    query, key, value = graph.many(3, "Split", by_head, axis=0, num_outputs=3)
    cached_keys = graph.input(f"{name}/keys", heads, depth, None)
    cached_values = graph.input(f"{name}/values", heads, None, depth, kind=DOUBLE)
    scores = graph.one(
        "Concat",
        graph.one("MatMul", query, cached_keys),
        graph.one("FusedMatMul", query, key, transB=1),
        axis=2,
    )
    # Summed in double precision, so that where a token lies in the cache leaves no trace.
    shares = graph.one("Softmax", graph.one("Cast", graph.one("Add", scores, mask), to=DOUBLE))
    of_cached, of_rows = graph.many(2, "Split", shares, sizes, axis=2)
    value = graph.one("Cast", value, to=DOUBLE)
    attended = graph.one(
        "Add", graph.one("MatMul", of_cached, cached_values), graph.one("MatMul", of_rows, value)
    )
    attended = _by_row(graph, graph.one("Cast", attended, to=FLOAT))
    return [graph.add_attended(x, attended, f"{name}/linear_1"), key, value]


def _cross_attention(graph: LayerGraph, x: str, layer: str) -> tuple[str, str]:
    name, heads, depth = f"{layer}/attention", graph.heads, graph.depth
    keys = graph.input(f"{name}/keys", heads, None, depth + 1)
    values = graph.input(f"{name}/values", heads, None, depth)
    queries = graph.widened(graph.queries(graph.weights.linear(f"{name}/linear_0")))
    projected = graph.project(graph.norm(x, name), queries)
    query = graph.rearrange(projected, [-1, heads, depth + 1], [1, 0, 2])
    # The keys go left, because the matrix library copies its right operand each time. The values
    # cannot: it would then sum them in an order that depends on the number of rows.
    scores = graph.one("FusedMatMul", keys, query, transB=1)
    shares = graph.one("Softmax", graph.one("Transpose", scores, perm=[0, 2, 1]))
    attended = _by_row(graph, graph.one("MatMul", shares, values))
    return graph.add_attended(x, attended, f"{name}/linear_2"), shares


def _by_row(graph: LayerGraph, x: str) -> str:
    return graph.reshape(graph.one("Transpose", x, perm=[1, 0, 2]), -1, graph.width)
