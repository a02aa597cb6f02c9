"""Replays a capture with the scripted engine, in this process."""

import asyncio
import contextlib
from types import SimpleNamespace

from macaw.evaluation.replay import Replay, read_entries
from macaw.models.catalog import Catalog
from macaw.session.environment import Environment
from macaw.session.filter_registry import FilterRegistry
from macaw.settings import Settings
from tests.support.engine import ScriptedEngine


class InlineScheduler:
    def submit(self, manifest, request, priority, owner):
        engine = ScriptedEngine(SimpleNamespace(config=manifest.engine_config))
        result = asyncio.get_running_loop().create_future()
        result.set_result(engine.transcribe(request, lambda: False))
        return SimpleNamespace(result=result)

    async def wait_ready(self):
        pass


@contextlib.asynccontextmanager
async def inline_scheduler(*_):
    yield InlineScheduler()


async def replayed(path):
    """The manifest `scripted` lies beside the folder of captures."""
    catalog, entries = Catalog("scripted", path.parents[1]), read_entries(path)
    environment = Environment(Settings(early_decode=False), catalog, FilterRegistry({}))
    run = Replay(environment, InlineScheduler(), next(entries), {})
    await run.run(entries)
    return run
