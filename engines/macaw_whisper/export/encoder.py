"""Writes the encoder's graphs, which `runtimes.encoder` runs.

Each graph ends where attention needs all positions, so a clip can go through in blocks of rows.
"""

from pathlib import Path

import numpy as np

from macaw_whisper.export.layers import LayerGraph
from macaw_whisper.export.weights import Linear, Weights


def write_encoder(weights: Weights, folder: Path) -> None:
    layers = weights.layers("encoder")
    graph = LayerGraph(weights)
    graph.save(folder / "stem.onnx", _attention_inputs(graph, _stem(graph), layers[0]))
    for index, (layer, following) in enumerate(zip(layers, [*layers[1:], None], strict=True)):
        graph = LayerGraph(weights)
        x = _layer(graph, layer)
        outputs = _attention_inputs(graph, x, following) if following else _memory(graph, x)
        graph.save(folder / f"encoder-{index:02}.onnx", outputs)


def _stem(graph: LayerGraph) -> str:
    """The convolutions as products with each frame's neighbourhood, the large one in int8."""
    first, second = (graph.weights.linear(f"encoder/conv{number}") for number in (1, 2))
    mel = graph.input("mel", None, first[0].shape[1])
    weight, bias = _flattened(first)
    x = graph.one("Gemm", _neighbourhoods(graph, mel, 1), weight.T, bias)
    x = graph.linear_of_gelu(_neighbourhoods(graph, graph.one("Gelu", x), 2), _flattened(second))
    table = graph.weights.tensor("encoder/position_encodings/encodings")
    positions = graph.one("Slice", table, np.array([0]), graph.one("Shape", x, end=1))
    return graph.rotate(graph.one("Add", graph.one("Gelu", x), positions))


def _flattened(convolution: Linear) -> Linear:
    weight, bias = convolution
    return weight.transpose(0, 2, 1).reshape(len(weight), -1), bias


def _neighbourhoods(graph: LayerGraph, x: str, stride: int) -> str:
    padded = graph.one("Pad", x, np.array([1, 0, 1, 0]))
    taps = [
        graph.one("Slice", padded, *np.array([[start], [end], [0], [stride]]))
        for start, end in ((0, -2), (1, -1), (2, 1 << 30))
    ]
    return graph.one("Concat", *taps, axis=1)


def _attention_inputs(graph: LayerGraph, x: str, layer: str) -> dict[str, str]:
    normed = graph.norm(x, f"{layer}/self_attention")
    queries, keys, values = graph.parts(f"{layer}/self_attention/linear_0")
    return {
        "states": x,
        "next_queries": graph.project(normed, graph.widened(graph.queries(queries))),
        "next_keys": graph.one("Transpose", graph.project(normed, keys)),
        "next_values": graph.project(normed, graph.values(values)),
    }


def _layer(graph: LayerGraph, layer: str) -> str:
    heads, depth = graph.heads, graph.depth
    x = graph.input("x", None, graph.width)
    queries = graph.input("queries", None, heads * (depth + 1))
    keys = [graph.input(f"keys_of_{head}", depth + 1, None) for head in range(heads)]
    values = [graph.input(f"values_of_{head}", None, depth) for head in range(heads)]
    # Head by head, so that the scores stay in the processor's cache.
    by_head = graph.many(heads, "Split", queries, axis=1, num_outputs=heads)
    attended = [
        graph.one("MatMul", graph.one("Softmax", graph.one("MatMul", query, key)), value)
        for query, key, value in zip(by_head, keys, values, strict=True)
    ]
    joined = graph.one("Concat", *attended, axis=1)
    x = graph.add_attended(x, joined, f"{layer}/self_attention/linear_1")
    return graph.add_feed_forward(x, layer)


def _memory(graph: LayerGraph, x: str) -> dict[str, str]:
    """The keys and values by which each decoder layer attends to the audio."""
    normed, outputs = graph.norm(x, "encoder"), {}
    for index, layer in enumerate(graph.weights.layers("decoder")):
        keys, values = graph.parts(f"{layer}/attention/linear_1")
        outputs[f"keys_{index}"] = graph.project(normed, keys)
        outputs[f"values_{index}"] = graph.project(normed, graph.values(values))
    return outputs
