"""Writes the encoder's graphs, which `runtimes.encoder` runs.

Each graph ends where attention needs all positions, so a clip can go through in blocks of rows.
Attention has no weights, so all layers share its two graphs.
"""

from pathlib import Path

import numpy as np

from macaw_whisper.export.graph import INT8
from macaw_whisper.export.layers import MIDDLE, ONE, LayerGraph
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
    for name, attention in (("float", _float_attention), ("int8", _int8_attention)):
        graph = LayerGraph(weights)
        graph.save(folder / f"attention-{name}.onnx", {"attended": attention(graph)})


def _stem(graph: LayerGraph) -> str:
    """The convolutions as products with each frame's neighbourhood, the large one in int8."""
    first, second = (graph.weights.linear(f"encoder/conv{number}") for number in (1, 2))
    mel = graph.input("mel", None, first[0].shape[1])
    weight, bias = _flattened(first)
    x = graph.one("Gemm", _neighbourhoods(graph, mel, 1), weight.T, bias)
    x = graph.linear_of_gelu(_neighbourhoods(graph, graph.gelu(x), 2), _flattened(second))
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
        "next_queries": graph.project(normed, graph.queries(queries)),
        "next_keys": graph.one("Transpose", graph.project(normed, keys)),
        "next_values": graph.project(normed, graph.values(values)),
    }


def _layer(graph: LayerGraph, layer: str) -> str:
    x, attended = (graph.input(name, None, graph.width) for name in ("x", "attended"))
    x = graph.add_attended(x, attended, f"{layer}/self_attention/linear_1")
    return graph.add_feed_forward(x, layer)


def _float_attention(graph: LayerGraph) -> str:
    """Head by head, so that the scores stay in the processor's cache."""
    queries, attended = graph.input("queries", None, graph.width), []
    for head, query in enumerate(_by_head(graph, queries)):
        keys = graph.input(f"keys_{head}", graph.depth, None)
        values = graph.input(f"values_{head}", None, graph.depth)
        scores = graph.one("Gemm", query, keys, graph.input(f"biases_{head}", None))
        attended.append(graph.one("MatMul", graph.one("Softmax", scores), values))
    return graph.one("Concat", *attended, axis=1)


def _int8_attention(graph: LayerGraph) -> str:
    """`runtimes.quantizing` makes its inputs."""
    queries, attended = graph.input("queries", None, graph.width), []
    centres, scales, value_steps, value_means = (
        graph.input(name, graph.width)
        for name in ("query_centres", "query_scales", "value_steps", "value_means")
    )
    scaled = graph.one("Mul", graph.one("Sub", queries, centres), scales)
    for head, query in enumerate(_by_head(graph, graph.one("QuantizeLinear", scaled, ONE, MIDDLE))):
        keys = graph.input(f"keys_{head}", graph.depth, None, kind=INT8)
        values = graph.input(f"values_{head}", None, graph.depth, kind=INT8)
        biases, step = graph.input(f"biases_{head}", None), graph.input(f"score_step_{head}", 1)
        scores = graph.one("MatMulIntegerToFloat", query, keys, step, ONE, MIDDLE, "", biases)
        shares, steps = graph.quantized_shares(graph.one("Softmax", scores))
        sums = graph.one("MatMulIntegerToFloat", shares, values, ONE, ONE)
        attended.append(graph.one("Mul", sums, steps))
    joined = graph.one("Concat", *attended, axis=1)
    return graph.one("Add", graph.one("Mul", joined, value_steps), value_means)


def _by_head(graph: LayerGraph, x: str) -> list[str]:
    return graph.many(graph.heads, "Split", x, axis=1, num_outputs=graph.heads)


def _memory(graph: LayerGraph, x: str) -> dict[str, str]:
    """The keys and values by which each decoder layer attends to the audio."""
    normed, outputs = graph.norm(x, "encoder"), {}
    for index, layer in enumerate(graph.weights.layers("decoder")):
        keys, values = graph.parts(f"{layer}/attention/linear_1")
        outputs[f"keys_{index}"] = graph.one("Transpose", graph.project(normed, keys))
        outputs[f"values_{index}"] = graph.project(normed, graph.values(values))
    return outputs
