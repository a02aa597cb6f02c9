"""A small builder of ONNX graphs."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper

Operand = str | NDArray[Any]
FLOAT, DOUBLE, INT64 = TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.INT64
INT8, UINT8, BOOL = TensorProto.INT8, TensorProto.UINT8, TensorProto.BOOL

_RUNTIME_DOMAIN = "com.microsoft"
_RUNTIME_OPERATORS = {"MatMulIntegerToFloat", "MatMulNBits"}


class Graph:
    """Values are known by name. Arrays given as operands become constants."""

    def __init__(self) -> None:
        self._nodes: list[Any] = []
        self._constants: list[Any] = []
        self._inputs: list[Any] = []
        self._numbers = itertools.count()

    def input(
        self, name: str, *shape: int | None, kind: int = FLOAT, optional: bool = False
    ) -> str:
        if optional:
            empty = np.zeros([size or 0 for size in shape], helper.tensor_dtype_to_np_dtype(kind))
            self._constants.append(numpy_helper.from_array(empty, name))
        self._inputs.append(helper.make_tensor_value_info(name, kind, shape))
        return name

    def many(self, count: int, operator: str, *operands: Operand, **attributes: Any) -> list[str]:
        outputs = [f"{operator}_{next(self._numbers)}" for _ in range(count)]
        domain = _RUNTIME_DOMAIN if operator in _RUNTIME_OPERATORS else ""
        inputs = [self._named(operand) for operand in operands]
        self._nodes.append(helper.make_node(operator, inputs, outputs, domain=domain, **attributes))
        return outputs

    def one(self, operator: str, *operands: Operand, **attributes: Any) -> str:
        return self.many(1, operator, *operands, **attributes)[0]

    def choose(
        self, condition: str, then: Callable[[], list[str]], otherwise: list[str]
    ) -> list[str]:
        """The nodes that `then` adds run only if the condition holds."""
        branches = {
            "then_branch": self._branch(then),
            "else_branch": self._branch(lambda: [self.one("Identity", x) for x in otherwise]),
        }
        return self.many(len(otherwise), "If", condition, **branches)

    def reshape(self, x: str, *shape: int) -> str:
        return self.one("Reshape", x, np.array(shape))

    def rearrange(self, x: str, shape: Sequence[int], order: Sequence[int]) -> str:
        return self.one("Transpose", self.reshape(x, *shape), perm=order)

    def save(self, path: Path, outputs: Mapping[str, str]) -> None:
        self._nodes += [helper.make_node("Identity", [x], [name]) for name, x in outputs.items()]
        results = [helper.make_empty_tensor_value_info(name) for name in outputs]
        graph = helper.make_graph(self._nodes, path.stem, self._inputs, results, self._constants)
        opsets = [helper.make_opsetid("", 20), helper.make_opsetid(_RUNTIME_DOMAIN, 1)]
        model = helper.make_model(graph, ir_version=9, opset_imports=opsets)
        path.write_bytes(model.SerializeToString())

    def _branch(self, build: Callable[[], list[str]]) -> Any:
        outer, self._nodes = self._nodes, []
        results = [helper.make_empty_tensor_value_info(name) for name in build()]
        inner, self._nodes = self._nodes, outer
        return helper.make_graph(inner, "branch", [], results)

    def _named(self, operand: Operand) -> str:
        if isinstance(operand, str):
            return operand
        name = f"constant_{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(np.array(operand, order="C"), name))
        return name
