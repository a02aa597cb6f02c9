"""Loads and calls an engine inside a worker, so that only plain, expected errors leave it."""

from collections.abc import Callable

from macaw.engine import EngineSetup, Request, RequestCancelledError, Result
from macaw.errors import ConfigurationError, EngineError, UnavailableError
from macaw.models.engines import find_engine, one_line
from macaw.models.side import SideRequest
from macaw.workers.lists import KnownLists, UnknownListError
from macaw.workers.side_host import SideHost

Outcome = Result | RequestCancelledError | EngineError | UnavailableError | UnknownListError


def worker_environment(threads: int) -> dict[str, str]:
    # OpenBLAS threads spin while idle, and would take the cores from the engine.
    return {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": str(threads)}


class EngineHost:
    def __init__(self, model: str, engine: str, setup: EngineSetup) -> None:
        self._lists = KnownLists()
        self._side_host = SideHost(setup.threads)
        try:
            self._engine = find_engine(engine)(setup)
        except Exception as error:
            raise ConfigurationError(f"cannot load model {model}: {one_line(error)}") from None

    def run(self, request: Request, cancelled: Callable[[], bool]) -> Outcome:
        if isinstance(request, SideRequest):
            return self._side_host.run(request, cancelled)
        try:
            result = self._engine.transcribe(self._lists.resolve(request), cancelled)
        except UnknownListError:
            return UnknownListError()
        except RequestCancelledError:
            return RequestCancelledError()
        except Exception as error:
            return EngineError(f"the engine failed: {one_line(error)}")
        if not isinstance(result, Result):
            return EngineError(f"the engine returned {type(result).__name__}, not a Result")
        return result
