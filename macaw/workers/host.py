"""Loads and calls an engine inside a worker, so that only plain, expected errors leave it."""

from collections.abc import Callable
from dataclasses import replace

from macaw.engine import MAX_BATCH_SIZE, EngineSetup, Guide, RequestCancelledError
from macaw.errors import ConfigurationError, EngineError, MacawError
from macaw.models.engines import cause_of, find_engine
from macaw.models.side import Answer, Operation, SideRequest
from macaw.recognition.checks import ContractError, checked
from macaw.recognition.match import with_match
from macaw.workers.lists import KnownLists, UnknownListError
from macaw.workers.side_host import SideHost
from macaw.workers.tracebacks import with_traceback

Outcome = Answer | RequestCancelledError | MacawError | UnknownListError


class InvalidResultError(EngineError):
    """The engine answered, so its worker is healthy, but the result breaks the contract."""


def worker_environment(threads: int) -> dict[str, str]:
    # OpenBLAS threads spin while idle, and would take the cores from the engine.
    return {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": str(threads)}


class EngineHost:
    def __init__(self, model: str, engine: str, setup: EngineSetup) -> None:
        self._engine_name = engine
        self._lists = KnownLists()
        self._side_host = SideHost(setup.threads)
        try:
            self._engine = find_engine(engine)(setup)
            self._is_steerable = self._engine.is_steerable(setup.config)
        except Exception as error:
            raise ConfigurationError(f"cannot load model {model}: {cause_of(error)}") from error
        self.batch_size = min(self._engine.requests_at_once, MAX_BATCH_SIZE)

    def run(self, operation: Operation, cancelled: Callable[[], bool]) -> Outcome:
        if isinstance(operation, SideRequest):
            return self._side_host.run(operation, cancelled)
        try:
            request = self._lists.resolve(operation)
            expect = request.expect
            if isinstance(expect, Guide) and not self._is_steerable:
                request = replace(request, expect=())
            return with_match(checked(self._engine.transcribe(request, cancelled)), expect)
        except UnknownListError:
            return UnknownListError()
        except RequestCancelledError:
            return RequestCancelledError()
        except ContractError as error:
            return InvalidResultError(self._failure(str(error)))
        except Exception as error:
            return with_traceback(EngineError(self._failure(cause_of(error))), error)

    def _failure(self, cause: str) -> str:
        return f"the engine failed: {cause} (engine {self._engine_name})"
