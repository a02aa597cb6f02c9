"""Runs side models inside a worker, each loaded when it is first asked for."""

import pkgutil
from collections.abc import Callable
from typing import Any

from macaw.engine import RequestCancelledError
from macaw.errors import UnavailableError
from macaw.models.engines import cause_of
from macaw.models.side import Network, SideModel, SideRequest, SideResult


class SideHost:
    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._sessions: dict[SideModel, Any] = {}

    def run(
        self, request: SideRequest, cancelled: Callable[[], bool]
    ) -> SideResult | RequestCancelledError | UnavailableError:
        model = request.model
        try:
            network: Network = pkgutil.resolve_name(model.network)
            if model not in self._sessions:
                self._sessions[model] = self._load(request)
            return SideResult(numbers=network(self._sessions[model], request, cancelled))
        except RequestCancelledError:
            return RequestCancelledError()
        except Exception as error:  # Any audio is fit input, so the fault is the file's.
            self._sessions.pop(model, None)
            cause = cause_of(error).removesuffix(".")
            return model.unavailable(f"cannot run {model.source} as model {model.name}: {cause}")

    def _load(self, request: SideRequest) -> Any:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = self._threads
        options.enable_mem_pattern = False  # It would keep a plan for each length of input.
        options.log_severity_level = 4  # Errors are raised, and need not be printed too.
        # The speech model's threads need the cores next.
        options.add_session_config_entry("session.force_spinning_stop", "1")
        return onnxruntime.InferenceSession(request.file, options, ["CPUExecutionProvider"])
