"""Workers as actors on a Ray cluster. Importing this module imports Ray."""

import asyncio
import contextlib
import itertools
import logging
import os
import pickle
import socket
from collections.abc import AsyncIterator, Callable
from functools import partial
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from macaw.engine import MAX_BATCH_SIZE
from macaw.errors import ConfigurationError
from macaw.models.engines import cause_of
from macaw.models.manifest import Manifest
from macaw.models.side import Answer, Operation, SideModel
from macaw.settings import Settings
from macaw.threads import in_own_thread
from macaw.workers.gpus import GpuSurvey
from macaw.workers.host import worker_environment
from macaw.workers.local.preparation import warn_of_obstacle
from macaw.workers.pool import Pool, Worker, WorkerLostError
from macaw.workers.ray.actor import MacawWorker
from macaw.workers.sizing import WORKERS_PER_GPU, plan_on_gpus

logger = logging.getLogger(__name__)

CONNECT_DEADLINE_S = 5
PLACEMENT_WARNING_S = 10.0
POLL_S = 1.0
PING_DEADLINE_S = 8.0
# Ray sends an argument under 100 KiB with the call, and a larger one through its object store.
PIECE_BYTES = 90_000
DEFAULT_MODELS_GPU_SHARE = 0.8
OTHER_MODELS_GPU_SHARE = 0.02

_Actor = ray.remote(MacawWorker)


@contextlib.asynccontextmanager
async def ray_pool(settings: Settings, default: Manifest) -> AsyncIterator[Pool]:
    await in_own_thread(_connect, str(settings.ray_address))
    pool = _RayPool(settings, default, await in_own_thread(ray.nodes))
    following = asyncio.create_task(pool.follow_cluster())
    try:
        yield pool
    finally:
        following.cancel()
        await in_own_thread(ray.shutdown)


def _connect(address: str) -> None:
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    try:
        if address != "auto":  # Ray itself would retry a wrong address for many minutes.
            host, _, port = address.rpartition(":")
            if "/" in host or not port.isdecimal():
                raise ValueError("give the head's HOST:PORT, or auto")
            socket.create_connection((host.strip("[]"), int(port)), CONNECT_DEADLINE_S).close()
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    except Exception as error:
        raise ConfigurationError(
            f"cannot join the Ray cluster at {address} ({cause_of(error)}); this machine must be"
            " one of its nodes: see `ray start`"
        ) from None
    logging.setLogRecordFactory(logging.LogRecord)  # Ray's adds a field to every line of our log.


class _RayPool(Pool):
    """The default model reserves the cluster's cores. Other models share them, as locally."""

    def __init__(self, settings: Settings, default: Manifest, nodes: list[Any]) -> None:
        self._settings, self._default, self._nodes = settings, default, nodes
        self._threads = settings.worker_threads or 1
        self._rotation = itertools.count()
        self._workers: set[_RayWorker] = set()
        self._surveyed: dict[str, int] = {}
        """By model, the workers that a GPU takes; 0 if its engine cannot use one."""

    async def follow_cluster(self) -> None:
        while True:
            await asyncio.sleep(POLL_S)
            with contextlib.suppress(RayError):
                self._nodes = await in_own_thread(ray.nodes)

    def capacity(self, manifest: Manifest) -> int:
        places = len(self._places(self._workers_per_gpu(manifest)))
        if self._needs_survey(manifest):  # One more than those that began before a GPU joined.
            places = 1 + sum(worker.model == manifest.name for worker in self._workers)
        return max(1, min(places, self._settings.workers or places))

    def create_worker(self, manifest: Manifest) -> Worker:
        per_gpu = self._workers_per_gpu(manifest)
        cpus, gpu_share, strategy = self._threads, DEFAULT_MODELS_GPU_SHARE, "SPREAD"
        if manifest.name != self._default.name and (places := self._places(per_gpu)):
            node_id = places[next(self._rotation) % len(places)]
            cpus, gpu_share = 0, OTHER_MODELS_GPU_SHARE
            strategy = NodeAffinitySchedulingStrategy(node_id, soft=False)
        options = {
            "num_cpus": cpus,
            "num_gpus": gpu_share / per_gpu if per_gpu else 0,
            "scheduling_strategy": strategy,
            "max_concurrency": MAX_BATCH_SIZE + 3,  # And a cancellation, a ping and a fetch.
            "runtime_env": {"env_vars": worker_environment(self._threads)},
        }
        arguments = (manifest, self._settings.cache_dir, self._threads)
        on_survey = partial(self._note_survey, manifest) if self._needs_survey(manifest) else None
        return _RayWorker(options, arguments, self._workers, on_survey)

    async def fetch(self, model: SideModel) -> None:
        one_per_node = {worker.node_id: worker for worker in self._workers}
        await asyncio.gather(*(worker.fetch(model) for worker in one_per_node.values()))

    def _workers_per_gpu(self, manifest: Manifest) -> int:
        if "cpu" in (self._settings.device, manifest.device) or not self._places(1):
            return 0
        return self._surveyed.get(manifest.name, WORKERS_PER_GPU)

    def _needs_survey(self, manifest: Manifest) -> bool:
        """The first worker on a GPU surveys it, and the result applies to the whole cluster."""
        return manifest.name not in self._surveyed and self._workers_per_gpu(manifest) > 0

    def _note_survey(self, manifest: Manifest, survey: GpuSurvey, model_bytes: int) -> None:
        warn_of_obstacle(manifest, survey)
        plan = plan_on_gpus(1, survey.free_bytes, model_bytes, None, 1)
        self._surveyed.setdefault(manifest.name, plan.workers)

    def _places(self, workers_per_gpu: int) -> list[str]:
        """A node's id once for each worker that fits on it. With 0, GPUs do not count."""
        places = []
        for node in self._nodes:
            resources = node["Resources"] if node["Alive"] else {}
            count = int(resources.get("CPU", 0)) // self._threads
            if workers_per_gpu:
                count = min(count, int(resources.get("GPU", 0)) * workers_per_gpu)
            places += [node["NodeID"]] * count
        return places


class _RayWorker(Worker):
    def __init__(
        self,
        options: dict[str, Any],
        arguments: tuple[Manifest, Path, int],
        peers: set["_RayWorker"],
        on_survey: Callable[[GpuSurvey, int], None] | None,
    ) -> None:
        """`peers` is the pool's loaded workers, which this one joins and leaves."""
        self._options, self._arguments, self._peers = options, arguments, peers
        self.model, self._on_survey = arguments[0].name, on_survey
        self._actor: Any = None
        self.node_id = ""
        self._lost: asyncio.Future[str] = asyncio.get_running_loop().create_future()

    async def start(self) -> None:
        self._actor = await in_own_thread(_Actor.options(**self._options).remote, *self._arguments)
        await self._wait_for_place()
        if self._on_survey:
            self._on_survey(*await self._reply(self._actor.survey.remote()))
        self.batch_size = await self._reply(self._actor.load.remote())
        self._peers.add(self)

    async def run(self, request_id: int, operation: Operation) -> Answer:
        data = pickle.dumps(operation, pickle.HIGHEST_PROTOCOL)
        pieces = [data[start : start + PIECE_BYTES] for start in range(0, len(data), PIECE_BYTES)]
        try:
            answer: Answer = await self._reply(self._actor.run.remote(request_id, *pieces))
        except WorkerLostError:
            # If the whole node is gone, the request must not spend its attempts on the rest of it.
            neighbours = [peer for peer in self._peers if peer.node_id == self.node_id]
            await asyncio.gather(*(peer._check() for peer in neighbours))
            raise
        return answer

    async def fetch(self, model: SideModel) -> None:
        with contextlib.suppress(WorkerLostError):  # Its successor fetches with its first request.
            await self._reply(self._actor.fetch.remote(model))

    def cancel(self, request_id: int) -> None:
        self._actor.cancel.remote(request_id)

    async def wait_lost(self) -> str:
        while not self._lost.done():
            await self._check()
            await asyncio.wait([self._lost], timeout=POLL_S)
        return self._lost.result()

    async def stop(self) -> None:
        self._lose("the worker was stopped")
        if self._actor is not None:
            with contextlib.suppress(RayError):
                await in_own_thread(ray.kill, self._actor)

    def _lose(self, cause: str) -> None:
        self._peers.discard(self)
        if not self._lost.done():
            self._lost.set_result(cause)

    async def _check(self) -> None:
        try:
            async with asyncio.timeout(PING_DEADLINE_S):
                with contextlib.suppress(WorkerLostError):
                    await self._reply(self._actor.ping.remote())
        except TimeoutError:
            self._lose("the worker or its node stopped answering")

    async def _wait_for_place(self) -> None:
        """Ray would wait for a node with room for ever, and log nothing."""
        needs = {"cpus": self._options["num_cpus"], "gpus": self._options["num_gpus"]}
        warning = asyncio.get_running_loop().call_later(
            PLACEMENT_WARNING_S,
            partial(logger.warning, "a worker is waiting for a Ray node with room", extra=needs),
        )
        try:
            self.node_id = await self._reply(self._actor.ping.remote())
        finally:
            warning.cancel()

    async def _reply(self, reference: Any) -> Any:
        """Ray can take long to fail a call to a silent node, so a missed ping ends the wait."""
        answer = asyncio.wrap_future(reference.future())
        answer.add_done_callback(asyncio.Future.exception)  # We may be gone by then.
        await asyncio.wait([answer, self._lost], return_when=asyncio.FIRST_COMPLETED)
        if answer.done() and (failure := answer.exception()) is not None:
            last_line = str(failure).strip().rpartition("\n")[2][:200]
            self._lose(f"the worker was lost ({type(failure).__name__}: {last_line})")
        if not answer.done() or answer.exception():
            raise WorkerLostError(self._lost.result())
        if isinstance(reply := answer.result(), Exception):
            raise reply
        return reply
