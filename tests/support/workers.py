"""A pool whose workers finish a request only when the test says so."""

import asyncio

import numpy as np

from macaw.engine import SAMPLE_RATE, Request, RequestCancelledError, Result
from macaw.models.manifest import Manifest
from macaw.workers.pool import Pool, Worker, WorkerLostError


def manifest_of(name, **fields):
    engine = "tests.support.engine:ScriptedEngine"
    return Manifest(**{"name": name, "engine": engine, "source": "scripted/model", **fields})


def request_of(prompt, seconds=1.0):
    return Request(np.zeros(int(seconds * SAMPLE_RATE), np.float32), prompt=prompt)


async def until(check):
    async with asyncio.timeout(60):
        while not check():
            await asyncio.sleep(0.002)


async def settle():
    """Lets everything run that is not waiting for a timer."""
    for _ in range(20):
        await asyncio.sleep(0)


class FakePool(Pool):
    def __init__(self, size, batch_size=1):
        self.batch_size = batch_size
        self.size = self.local_cores = size
        self.requests = {}
        self.workers = []
        self.started = []
        self.running = {}
        self.replies = {}
        self.start_errors = {}

    @property
    def models(self):
        return {worker.model for worker in self.workers}

    def capacity(self, manifest):
        return self.size

    def create_worker(self, manifest):
        return FakeWorker(self, manifest.name)

    async def fetch(self, model):
        await self.on_fetch(model)

    async def finish(self, prompt):
        await until(lambda: prompt in self.running)
        self.replies[prompt].set_result(Result(prompt))
        await settle()

    async def kill(self, prompt):
        await until(lambda: prompt in self.running)
        for reply in self.running[prompt].replies.values():
            reply.set_exception(WorkerLostError("the worker died"))
        await settle()


class FakeWorker(Worker):
    local_threads = 1

    def __init__(self, pool, model):
        self.pool, self.model, self.batch_size = pool, model, pool.batch_size
        self.replies = {}

    async def start(self):
        if error := self.pool.start_errors.get(self.model):
            raise error
        self.pool.workers.append(self)

    async def run(self, request_id, operation):
        # A side request has no prompt, so a test names it in `spans`.
        prompt = operation.prompt if isinstance(operation, Request) else operation.spans
        if not prompt:  # The warm-up.
            return Result("")
        reply = self.replies[request_id] = self.pool.replies[prompt] = asyncio.Future()
        self.pool.started.append(prompt)
        self.pool.requests[prompt] = operation
        self.pool.running[prompt] = self
        try:
            return await reply
        finally:
            del self.pool.running[prompt], self.replies[request_id]

    def cancel(self, request_id):
        if (reply := self.replies.get(request_id)) and not reply.done():
            reply.set_exception(RequestCancelledError())

    async def wait_lost(self):
        await asyncio.Future()

    async def stop(self):
        if self in self.pool.workers:
            self.pool.workers.remove(self)
