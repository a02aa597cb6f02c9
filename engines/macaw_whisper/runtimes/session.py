"""One loaded ONNX graph."""

from functools import cache
from pathlib import Path
from typing import Any

import onnxruntime
from numpy.typing import NDArray


@cache
def _share_one_arena() -> None:
    """Otherwise each graph keeps the scratch memory of its largest run."""
    kind = onnxruntime.OrtAllocatorType.ORT_ARENA_ALLOCATOR
    memory = onnxruntime.OrtMemoryInfo("Cpu", kind, 0, onnxruntime.OrtMemType.DEFAULT)
    onnxruntime.create_and_register_allocator(memory, onnxruntime.OrtArenaCfg({}))


class Session:
    def __init__(self, path: Path, threads: int) -> None:
        _share_one_arena()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.enable_mem_pattern = False
        options.log_severity_level = 3  # It would warn of each optional input.
        # The graphs are written as they should run. The runtime's own fusions are slower.
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
        options.add_session_config_entry("session.use_env_allocators", "1")
        options.add_session_config_entry("session.use_device_allocator_for_initializers", "1")
        # Each graph has its own threads, which must not spin while the next graph runs.
        options.add_session_config_entry("session.force_spinning_stop", "1")
        self._session = onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
        self.shapes: dict[str, Any] = {each.name: each.shape for each in self._session.get_inputs()}
        optional = (each.name for each in self._session.get_overridable_initializers())
        self._inputs = [*self.shapes, *optional]
        self._outputs = [each.name for each in self._session.get_outputs()]

    def __call__(self, *inputs: NDArray[Any]) -> list[NDArray[Any]]:
        """In the graph's order. Optional inputs come last, and may be left out."""
        named = dict(zip(self._inputs, inputs, strict=False))
        outputs: list[NDArray[Any]] = self._session.run(self._outputs, named)
        return outputs
