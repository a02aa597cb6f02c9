"""The gateway process from start to stop."""

import asyncio
import contextlib
import gc
import logging
import math
import os
import re
import signal
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from types import FrameType

import uvicorn

from macaw.errors import ConfigurationError
from macaw.models.catalog import Catalog
from macaw.models.side_files import side_models
from macaw.server.app import APIS, create_app
from macaw.server.common.metrics import Metrics
from macaw.server.common.protocols import MAX_HEAD_BYTES, SlicedReader, WebSocketProtocol
from macaw.server.common.reload import reload_when_asked
from macaw.server.live.admission.capacity import log_capacity
from macaw.server.live.registry import LiveRuntime
from macaw.server.server_socket import BACKLOG, url_of
from macaw.settings import Settings
from macaw.text import chinese
from macaw.workers.launch import running_scheduler

logger = logging.getLogger(__name__)

CLOSING_S = 3
"""The end of the shutdown deadline, kept for last answers and for stopping the workers."""


def run_gateway(settings: Settings, server_socket: socket.socket) -> None:
    """Serve until SIGTERM or SIGINT. `/ready` is 503 while the default model is fetched."""
    _check_temp_dir(settings)
    catalog = Catalog(settings.model, settings.manifests_dir, settings.device)
    factory = uvicorn.Config("", log_config=None).get_loop_factory()  # uvloop, where it runs.
    with asyncio.Runner(loop_factory=factory) as runner:
        runner.run(_serve(settings, catalog, server_socket))


def _check_temp_dir(settings: Settings) -> None:
    try:
        tempfile.TemporaryFile(dir=settings.temp_dir).close()
    except OSError as error:
        place = settings.temp_dir or "the system's temporary folder"
        message = f"MACAW_TEMP_DIR: cannot keep uploads in {place}: {error.strerror}"
        raise ConfigurationError(message) from None


def _tell_systemd_ready() -> None:
    """A unit of `Type=notify` waits for this. An address that begins with @ is an abstract one."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as own:
            own.sendto(b"READY=1", re.sub("^@", "\0", address))


async def _serve(settings: Settings, catalog: Catalog, server_socket: socket.socket) -> None:
    metrics, reload_asked = Metrics(), asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, reload_asked.set)
    async with contextlib.AsyncExitStack() as stack:
        scheduler = await stack.enter_async_context(running_scheduler(settings, catalog, metrics))
        chinese.load_dictionaries()
        runtime = LiveRuntime(settings, catalog, scheduler, metrics)
        stack.callback(runtime.decoders.close)
        job_dialects = [api.job_dialect for api in APIS if api.job_dialect]
        await stack.enter_async_context(runtime.jobs.running(job_dialects))
        await stack.enter_async_context(runtime.usage.saving(settings.shutdown_deadline_s / 2))
        stack.push_async_callback(runtime.sessions.close)
        for api in APIS:
            if api.listen:
                await stack.enter_async_context(api.listen(runtime))
        stack.callback(asyncio.create_task(reload_when_asked(runtime, reload_asked)).cancel)
        server = _Server(runtime)
        gc.freeze()  # Or each full collection walks every imported module, stalling all calls.

        async def announce() -> None:
            try:
                await runtime.jobs.load_libraries()
                gc.freeze()
                await scheduler.wait_ready()
                if turn_model := side_models(settings).get("turn"):
                    await scheduler.check(catalog.default, turn_model)
            except Exception:
                server.should_exit = True
                raise
            log_capacity(runtime)
            logger.info(
                "Macaw is ready at %s", url_of(server_socket), extra={"model": settings.model}
            )
            _tell_systemd_ready()

        announcement = asyncio.create_task(announce())
        await server.serve([server_socket])
        if not announcement.cancel():
            announcement.result()


class _Server(uvicorn.Server):
    def __init__(self, runtime: LiveRuntime) -> None:
        settings = runtime.settings
        config = uvicorn.Config(
            create_app(runtime, APIS),
            http=SlicedReader,
            h11_max_incomplete_event_size=2 * MAX_HEAD_BYTES,
            ws=WebSocketProtocol,
            ws_max_size=settings.max_message_bytes,
            ws_per_message_deflate=False,  # Audio does not compress; a context costs memory.
            # A socket under flow control is not read, so its pongs wait behind its audio.
            ws_ping_timeout=None,
            timeout_keep_alive=math.ceil(settings.client_stall_s),
            timeout_graceful_shutdown=1,
            backlog=BACKLOG,
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
        )
        super().__init__(config)
        self._runtime, self._deadline_s = runtime, settings.shutdown_deadline_s
        self._is_draining = settings.drain_s > 0

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Unlike uvicorn's, these stay while the workers stop, and the exit code is 0."""
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self.handle_exit)
        yield

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        if self.should_exit and self._is_draining:
            self._is_draining = False
        else:
            super().handle_exit(sig, frame)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Keep listening while the work in hand ends, so that `/ready` can say why it is 503."""
        runtime = self._runtime
        runtime.intake.is_closing = True
        stopping_jobs = asyncio.create_task(runtime.jobs.drain())
        if self._is_draining:
            await self._drain(runtime.settings.drain_s)
        logger.info("stopping", extra={"within_s": self._deadline_s})
        last_resort = threading.Timer(self._deadline_s, os._exit, [1])
        last_resort.daemon = True
        last_resort.start()
        loop = asyncio.get_running_loop()
        end_s = loop.time() + max(self._deadline_s - CLOSING_S, self._deadline_s / 2)
        ending = runtime.sessions.shut_down(), runtime.uploads.drain()
        draining = {stopping_jobs, *map(asyncio.create_task, ending)}
        while draining and loop.time() < end_s and not self.force_exit:  # Another Ctrl-C forces.
            _, draining = await asyncio.wait(draining, timeout=0.05)
        if draining:
            logger.warning("out of time: giving up the work in hand")
            for task in draining | self.server_state.tasks:
                task.cancel()
            await asyncio.sleep(0.05)
        await super().shutdown(sockets)

    async def _drain(self, within_s: float) -> None:
        """Lets calls and uploads go on, until the time is up or a second signal comes."""
        logger.info("draining", extra={"within_s": within_s})
        end_s = time.monotonic() + within_s
        calls = asyncio.create_task(self._runtime.sessions.drain())
        while self._is_draining and time.monotonic() < end_s and not calls.done():
            await asyncio.wait([calls], timeout=0.05)
        self._is_draining = False
        calls.cancel()
