"""The server's live sessions in this process, with no socket and no worker."""

import asyncio
import contextlib
import json
from types import SimpleNamespace
from unittest.mock import Mock

from macaw.server.common.access import NO_KEY
from macaw.server.common.metrics import Metrics
from macaw.server.dialects.native import NativeDialect
from macaw.server.live.registry import JoinRequest, LiveRuntime
from macaw.server.live.transport import Transport
from macaw.settings import Settings
from macaw.workers.scheduling.crowding import Crowding
from tests.support.session import CATALOG


class Line(Transport):
    """The test's end of a connection."""

    def __init__(self):
        self.frames, self.texts = asyncio.Queue(), []
        self.is_reading = asyncio.Event()
        self.is_reading.set()
        self.client = self.close_reason = None

    async def receive(self):
        return await self.frames.get()

    async def send(self, text):
        await self.is_reading.wait()
        self.texts.append(text)

    async def close(self, reason):
        self.close_reason = reason

    async def feed(self, *frames):
        for frame in frames:
            self.frames.put_nowait(frame)
        for _ in range(50 + 5 * len(frames)):
            await asyncio.sleep(0)

    def of(self, kind):
        return [message for message in map(json.loads, self.texts) if message["type"] == kind]

    @property
    def counts(self):
        return self.client.outbox.counts


@contextlib.asynccontextmanager
async def scripted_sessions(**settings):
    """Their decodes never finish. `connect` takes the fields of a `JoinRequest`."""
    scheduler = Mock(
        crowding=Crowding.NONE, local_cores=1, worker_count=lambda _: 1, turn_s=lambda _: 0.1
    )
    settings = Settings(_env_file=None, max_final_wait_s=0, **settings)
    registry, tasks = LiveRuntime(settings, CATALOG, scheduler, Metrics()).sessions, []

    async def connect(**request):
        line = Line()
        serving = registry.serve(line, NativeDialect(), JoinRequest(NO_KEY, **request))
        tasks.append(task := asyncio.create_task(serving))
        await line.feed()
        if task.done():
            task.result()
        token = request.get("resume_token") or line.of("session.created")[0]["resume_token"]
        line.client = registry._find(token, NO_KEY.key_id)
        return line

    try:
        yield SimpleNamespace(connect=connect)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await registry.shut_down()
        await registry.close()
