"""Writes a checkpoint as the ONNX graphs that `onnx_network` runs.

Attention over the audio has one extra dimension a head. It is 1 in every query and 0 in the
audio's keys, so that a key of cached silence can carry a bias there (see `silence`) and still go
through the runtime's fused attention.
"""

from pathlib import Path

import numpy as np

from macaw_whisper.checkpoint import Checkpoint
from macaw_whisper.network import Floats
from macaw_whisper.onnx_graph import Graph
from macaw_whisper.onnx_network import GRAPHS_FOLDER, Encoder
from macaw_whisper.silence import save_silence

_Linear = tuple[Floats, Floats]


def export_onnx(checkpoint: Checkpoint, target: Path) -> None:
    folder = target / GRAPHS_FOLDER
    folder.mkdir()
    writer = _Writer(checkpoint, folder)
    writer.stem()
    for index in range(checkpoint.size("encoder_layers")):
        writer.encoder_layer(index)
    for index in range(checkpoint.size("decoder_layers")):
        writer.memory_layer(index)
    writer.decoder()
    writer.vocabulary()
    save_silence(folder, Encoder(folder, threads=0).silent_keys_and_values())


class _Writer:
    def __init__(self, checkpoint: Checkpoint, folder: Path) -> None:
        self._checkpoint = checkpoint
        self._folder = folder
        self._width = checkpoint.size("d_model")
        self._heads = checkpoint.size("encoder_attention_heads")
        self._depth = self._width // self._heads

    def stem(self) -> None:
        graph = Graph()
        x = graph.input("mel", 1, self._checkpoint.size("num_mel_bins"), None)
        for stride in (1, 2):
            weights = self._checkpoint.linear(f"encoder.conv{stride}")
            x = graph.one("Gelu", graph.one("Conv", x, *weights, pads=[1, 1], strides=[stride]))
        table = self._checkpoint.tensor("encoder.embed_positions.weight")
        length = graph.one("Shape", x, start=2)
        positions = graph.one("Slice", table, np.array([0]), length)
        x = graph.one("Add", graph.one("Transpose", x, perm=[0, 2, 1]), positions)
        graph.save(self._folder / "stem.onnx", {"states": x})

    def encoder_layer(self, index: int) -> None:
        graph, name = Graph(), f"encoder.layers.{index}"
        own = f"{name}.self_attn"
        x = graph.input("x", 1, None, self._width)
        normed = self._norm(graph, x, f"{own}_layer_norm")
        query, *pair = graph.linear(normed, self._query(own), *self._key_and_value(own))
        # By position, not by head: only then does the runtime use its tiled attention.
        silence = (self._by_position(graph, p) for p in self._pair_of_inputs(graph, "silence"))
        padded = [graph.one("Concat", *parts, axis=1) for parts in zip(pair, silence, strict=True)]
        heard = graph.one("MultiHeadAttention", query, *padded, num_heads=self._heads, scale=1.0)
        keys, values = (self._by_head(graph, part) for part in pair)
        weight, bias = self._checkpoint.linear(f"{own}.out_proj")
        x = self._add_linear(graph, x, heard, (self._widen(weight.T, 0).T, bias))
        outputs = {"states": self._feed_forward(graph, x, name), "keys": keys, "values": values}
        graph.save(self._folder / f"encoder-{index:02}.onnx", outputs)

    def memory_layer(self, index: int) -> None:
        """The keys and values by which one decoder layer attends to the audio."""
        graph = Graph()
        x = self._norm(graph, graph.input("x", 1, None, self._width), "encoder.layer_norm")
        pair = graph.linear(x, *self._key_and_value(f"decoder.layers.{index}.encoder_attn"))
        keys, values = (
            graph.one("Concat", self._by_head(graph, heard), silent, axis=2)
            for heard, silent in zip(pair, self._pair_of_inputs(graph, "silence"), strict=True)
        )
        graph.save(self._folder / f"memory-{index:02}.onnx", {"keys": keys, "values": values})

    def decoder(self) -> None:
        graph = Graph()
        x = graph.input("x", 1, None, self._width)
        cache: dict[str, str] = {}
        alignment = []
        for index in range(self._checkpoint.size("decoder_layers")):
            x, *present = self._self_attention(graph, x, index)
            cache[f"text_keys_{index}"], cache[f"text_values_{index}"] = present
            x, shares = self._cross_attention(graph, x, index)
            x = self._feed_forward(graph, x, f"decoder.layers.{index}")
            if heads := [head for n, head in self._checkpoint.alignment_heads if n == index]:
                alignment.append(graph.one("Gather", shares, np.array(heads), axis=1))
        outputs = {
            "states": self._norm(graph, x, "decoder.layer_norm"),
            "alignment": graph.one("Concat", *alignment, axis=1),
        }
        graph.save(self._folder / "decoder.onnx", outputs | cache)
        positions = self._checkpoint.tensor("decoder.embed_positions.weight")
        np.save(self._folder / "positions.npy", positions)

    def vocabulary(self) -> None:
        embeddings = self._checkpoint.tensor("decoder.embed_tokens.weight")
        embeddings.astype("<f2").tofile(self._folder / "embeddings.f16")
        graph = Graph()
        # What all tokens share shifts every logit alike, and would only use up the four bits.
        centred = embeddings - embeddings.mean(axis=0)
        logits = graph.rough_linear(graph.input("x", None, self._width), centred)
        graph.save(self._folder / "logits.onnx", {"logits": logits})

    def _self_attention(self, graph: Graph, x: str, index: int) -> list[str]:
        name = f"decoder.layers.{index}.self_attn"
        fused = self._checkpoint.linear(*(f"{name}.{part}_proj" for part in "qkv"))
        [parts] = graph.linear(self._norm(graph, x, f"{name}_layer_norm"), fused)
        past = [
            graph.input(f"past_{kind}_{index}", 1, self._heads, None, self._depth)
            for kind in ("keys", "values")
        ]
        operands = [*graph.many(3, "Split", parts, axis=2, num_outputs=3), "", "", "", *past]
        heard, *present = graph.many(
            3, "MultiHeadAttention", *operands, num_heads=self._heads, unidirectional=1
        )
        output = self._checkpoint.linear(f"{name}.out_proj")
        return [self._add_linear(graph, x, heard, output), *present]

    def _cross_attention(self, graph: Graph, x: str, index: int) -> tuple[str, str]:
        """Not fused, because word times need the attention itself."""
        name = f"decoder.layers.{index}.encoder_attn"
        keys, values = self._pair_of_inputs(graph, f"audio_{index}")
        [query] = graph.linear(self._norm(graph, x, f"{name}_layer_norm"), self._query(name))
        scores = graph.one(
            "MatMul", self._by_head(graph, query), graph.one("Transpose", keys, perm=[0, 1, 3, 2])
        )
        shares = graph.one("Softmax", scores)
        heard = self._by_position(graph, graph.one("MatMul", shares, values))
        weight, bias = self._checkpoint.linear(f"{name}.out_proj")
        return self._add_linear(graph, x, heard, (self._widen(weight.T, 0).T, bias)), shares

    def _feed_forward(self, graph: Graph, x: str, name: str) -> str:
        normed = self._norm(graph, x, f"{name}.final_layer_norm")
        [inner] = graph.linear(normed, self._checkpoint.linear(f"{name}.fc1"))
        output = self._checkpoint.linear(f"{name}.fc2")
        return self._add_linear(graph, x, graph.one("Gelu", inner), output)

    def _add_linear(self, graph: Graph, residual: str, x: str, layer: _Linear) -> str:
        return graph.one("Add", residual, *graph.linear(x, layer))

    def _norm(self, graph: Graph, x: str, name: str) -> str:
        return graph.one("LayerNormalization", x, *self._checkpoint.linear(name))

    def _query(self, name: str) -> _Linear:
        weight, bias = self._checkpoint.linear(f"{name}.q_proj")
        scale = self._depth**-0.5
        return self._widen(weight * scale, 0), self._widen(bias * scale, 1)

    def _key_and_value(self, name: str) -> list[_Linear]:
        layers = [self._checkpoint.linear(f"{name}.{part}_proj") for part in "kv"]
        return [(self._widen(weight, 0), self._widen(bias, 0)) for weight, bias in layers]

    def _widen(self, array: Floats, fill: float) -> Floats:
        """Add each head's extra dimension along the first axis."""
        by_head = array.reshape(self._heads, self._depth, -1)
        widened = np.pad(by_head, ((0, 0), (0, 1), (0, 0)), constant_values=fill)
        return widened.reshape(-1, *array.shape[1:])

    def _by_head(self, graph: Graph, x: str) -> str:
        return graph.rearrange(x, [0, 0, self._heads, self._depth + 1], [0, 2, 1, 3])

    def _by_position(self, graph: Graph, x: str) -> str:
        shape = np.array([0, 0, self._heads * (self._depth + 1)])
        return graph.one("Reshape", graph.one("Transpose", x, perm=[0, 2, 1, 3]), shape)

    def _pair_of_inputs(self, graph: Graph, name: str) -> list[str]:
        shape = (1, self._heads, None, self._depth + 1)
        return [graph.input(f"{name}_{kind}", *shape) for kind in ("keys", "values")]
