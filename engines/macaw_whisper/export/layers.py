"""The int8 layers that Whisper's graphs are made of. Values are [rows, features].

No row's result depends on another row. A few features of Whisper's residual stream are far larger
than the rest, so the stream is kept rotated, which spreads them out. After a layer norm every row
then fits one fixed range. The rotation is folded into the weights on either side.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from macaw_whisper.dimensions import Floats
from macaw_whisper.export.graph import Graph
from macaw_whisper.export.weights import Linear, Weights

# A Hadamard matrix of order 64 that is its own inverse. Its rows add up to 1, so it keeps a row's
# mean and variance, and a layer norm does not notice it.
_ROTATION: Floats = reduce(np.kron, [0.5 - np.eye(4, dtype=np.float32)] * 3)
_NORMED_RANGE = 4.5
MIDDLE = np.array(128, np.uint8)
ONE = np.array(1, np.float32)
# GELU is never under -0.17, so most of the 256 steps can go to the positive side.
_GELU_FLOOR, _GELU_ZERO = 0.17, 8
_INT4_BLOCK = 128


class Normed(NamedTuple):
    """A layer norm's output in uint8, and the affine part that is still to be applied."""

    name: str
    gamma: Floats
    beta: Floats


def rotated(array: Floats) -> Floats:
    """Along the last axis."""
    return (array.reshape(-1, len(_ROTATION)) @ _ROTATION).reshape(array.shape)


def quantize_int8(weight: Floats) -> tuple[NDArray[np.int8], Floats]:
    """Integers and a scale for each row of [out, in].

    Without VNNI, x86 adds each two neighbouring uint8 x int8 products in 16 bits, and saturates.
    Keeping the sum of any two neighbours within 128 rules that out, at a cost of half a bit.
    """
    pairs = np.abs(weight[:, 1:] + weight[:, :-1]).max(axis=1)
    scales = np.maximum(np.maximum(pairs, np.abs(weight).max(axis=1)) / 127, 1e-12)
    return np.rint(weight / scales[:, None]).astype(np.int8), scales


class LayerGraph(Graph):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        self.weights = weights
        self.width = len(weights.norm("encoder")[0])
        self.heads = int(weights.tensor("encoder/num_heads"))
        self.depth = self.width // self.heads

    def rotate(self, x: str) -> str:
        turned = self.one("MatMul", self.reshape(x, -1, len(_ROTATION)), _ROTATION)
        return self.reshape(turned, -1, self.width)

    def norm(self, x: str, name: str) -> Normed:
        steps = np.full(self.width, 127 / _NORMED_RANGE, np.float32)
        normed = self.one("LayerNormalization", x, steps)
        return Normed(self.one("QuantizeLinear", normed, ONE, MIDDLE), *self.weights.norm(name))

    def project(self, x: Normed, layer: Linear) -> str:
        weight, bias = layer
        integers, scales = quantize_int8(rotated(weight * x.gamma))
        operands = (integers.T, ONE, scales * _NORMED_RANGE / 127, MIDDLE, "")
        return self.one("MatMulIntegerToFloat", x.name, *operands, bias + weight @ x.beta)

    def add_attended(self, residual: str, x: str, name: str) -> str:
        """Each head's values are rotated too: see `values`."""
        weight, bias = self.weights.linear(name)
        integers, scales = quantize_int8(rotated(rotated(weight).T).T)
        levels, peaks = self.quantized_rows(x)
        product = self.one("MatMulIntegerToFloat", levels, integers.T, ONE, scales / 127, MIDDLE)
        projected = self.one("Add", self.one("Mul", product, peaks), rotated(bias))
        return self.one("Add", residual, projected)

    def quantized_rows(self, x: str) -> tuple[str, str]:
        """In uint8 around `MIDDLE`, and the peak of each row, which stands for 127. A row of zeros
        gives any integers, but its peak of 0 cancels them."""
        peaks = self.one("ReduceMax", self.one("Abs", x), np.array([-1]))
        return self.one("QuantizeLinear", self.one("Div", x, peaks), ONE / 127, MIDDLE), peaks

    def quantized_shares(self, shares: str) -> tuple[str, str]:
        """In uint8 up to each row's largest, and each row's step."""
        steps = self.one("Div", self._peaks(shares), np.array(255, np.float32))
        return self.one("QuantizeLinear", shares, steps, axis=0), self.reshape(steps, -1, 1)

    def add_feed_forward(self, x: str, layer: str) -> str:
        normed = self.norm(x, f"{layer}/ffn")
        inner = self.project(normed, self.weights.linear(f"{layer}/ffn/linear_0"))
        weight, bias = self.weights.linear(f"{layer}/ffn/linear_1")
        outer = self.linear_of_gelu(self.gelu(inner), (rotated(weight.T).T, rotated(bias)))
        return self.one("Add", x, outer)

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

    def gelu(self, x: str) -> str:
        """The approximation is quicker, and off by under a fortieth of the smallest step."""
        return self.one("Gelu", x, approximate="tanh")

    def linear_of_gelu(self, x: str, layer: Linear) -> str:
        steps = self.one("Div", self._peaks(x), np.array(255 - _GELU_ZERO, np.float32))
        steps = self.one("Max", steps, np.array(_GELU_FLOOR / _GELU_ZERO, np.float32))
        integers, scales = quantize_int8(layer[0])
        zero_point = np.array(_GELU_ZERO, np.uint8)
        zeros = self.one("Expand", zero_point, self.one("Shape", steps))
        levelled = self.one("QuantizeLinear", x, steps, zeros, axis=0)
        product = self.one("MatMulIntegerToFloat", levelled, integers.T, ONE, scales, zero_point)
        return self.one("Add", self.one("Mul", product, self.reshape(steps, -1, 1)), layer[1])

    def parts(self, name: str) -> list[Linear]:
        """The layers that a fused one is made of."""
        weight, bias = self.weights.linear(name)
        count = len(weight) // self.width
        return list(zip(np.split(weight, count), np.split(bias, count), strict=True))

    def queries(self, layer: Linear) -> Linear:
        return layer[0] / self.depth**0.5, layer[1] / self.depth**0.5

    def values(self, layer: Linear) -> Linear:
        return rotated(layer[0].T).T, rotated(layer[1])

    def _peaks(self, x: str) -> str:
        return self.one("ReduceMax", x, np.array([1]), keepdims=0)
