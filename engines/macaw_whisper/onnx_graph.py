"""A small builder of ONNX graphs, with the int8 layers that Whisper's graphs are made of."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper

from macaw_whisper.network import Floats

Operand = str | NDArray[Any]

_RUNTIME_DOMAIN = "com.microsoft"
_RUNTIME_OPERATORS = {"DynamicQuantizeMatMul", "MatMulNBits", "MultiHeadAttention"}
_INT4_BLOCK = 128


def quantize_int8(weight: Floats) -> tuple[NDArray[np.int8], Floats]:
    """Integers and a scale for each row of [out, in].

    Without VNNI, x86 adds each two neighbouring uint8 x int8 products in 16 bits, and saturates.
    Keeping the sum of any two neighbours within 128 rules that out, at a cost of half a bit.
    """
    pairs = np.abs(weight[:, 1:] + weight[:, :-1]).max(axis=1)
    scales = np.maximum(np.maximum(pairs, np.abs(weight).max(axis=1)) / 127, 1e-12)
    return np.rint(weight / scales[:, None]).astype(np.int8), scales


class Graph:
    """Values are known by name. Arrays given as operands become constants."""

    def __init__(self) -> None:
        self._nodes: list[Any] = []
        self._constants: list[Any] = []
        self._inputs: list[Any] = []

    def input(self, name: str, *shape: int | None) -> str:
        self._inputs.append(helper.make_tensor_value_info(name, TensorProto.FLOAT, shape))
        return name

    def many(self, count: int, operator: str, *operands: Operand, **attributes: Any) -> list[str]:
        outputs = [f"{operator}_{len(self._nodes)}_{index}" for index in range(count)]
        domain = _RUNTIME_DOMAIN if operator in _RUNTIME_OPERATORS else ""
        inputs = [self._named(operand) for operand in operands]
        self._nodes.append(helper.make_node(operator, inputs, outputs, domain=domain, **attributes))
        return outputs

    def one(self, operator: str, *operands: Operand, **attributes: Any) -> str:
        return self.many(1, operator, *operands, **attributes)[0]

    def linear(self, x: str, *layers: tuple[Floats, Floats]) -> list[str]:
        """Each (weight, bias) applied to the same input."""
        # The runtime quantises a whole tensor on one scale, and a few of Whisper's positions are
        # a hundred times larger than the rest. So bring each position to the same range first.
        peaks = self.one("ReduceMax", self.one("Abs", x), np.array([-1]))
        peaks = self.one("Max", peaks, np.array(1e-9, np.float32))
        levelled = self.one("Div", x, peaks)
        outputs = []
        for weight, bias in layers:
            integers, scales = quantize_int8(weight)
            product = self.one("DynamicQuantizeMatMul", levelled, integers.T, scales)
            outputs.append(self.one("Add", self.one("Mul", product, peaks), bias))
        return outputs

    def rough_linear(self, x: str, weight: Floats) -> str:
        """In 4 bits, for a matrix so large that reading it is most of the cost."""
        rows, columns = weight.shape
        blocks = np.pad(weight, ((0, 0), (0, -columns % _INT4_BLOCK))).reshape(
            rows, -1, _INT4_BLOCK
        )
        scales = np.maximum(np.abs(blocks).max(axis=2) / 7.49, 1e-12)
        nibbles = (np.rint(blocks / scales[..., None]) + 8).astype(np.uint8)
        packed = nibbles[..., ::2] | nibbles[..., 1::2] << 4
        layout = {"K": columns, "N": rows, "bits": 4, "block_size": _INT4_BLOCK}
        return self.one("MatMulNBits", x, packed, scales, accuracy_level=4, **layout)

    def rearrange(self, x: str, shape: Sequence[int], order: Sequence[int]) -> str:
        return self.one("Transpose", self.one("Reshape", x, np.array(shape)), perm=order)

    def save(self, path: Path, outputs: Mapping[str, str]) -> None:
        self._nodes += [helper.make_node("Identity", [x], [name]) for name, x in outputs.items()]
        results = [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs]
        graph = helper.make_graph(self._nodes, path.stem, self._inputs, results, self._constants)
        opsets = [helper.make_opsetid("", 20), helper.make_opsetid(_RUNTIME_DOMAIN, 1)]
        model = helper.make_model(graph, ir_version=9, opset_imports=opsets)
        path.write_bytes(model.SerializeToString())

    def _named(self, operand: Operand) -> str:
        if isinstance(operand, str):
            return operand
        name = f"constant_{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(np.ascontiguousarray(operand), name))
        return name
