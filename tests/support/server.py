"""Runs a real `macaw serve` on a free loopback port."""

import asyncio
import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import httpx

from tests.support.clips import PROJECT
from tests.support.engine import write_manifest

START_DEADLINE_S = 280  # A first run fetches and converts the model.


@dataclass(frozen=True)
class Server:
    port: int
    process: subprocess.Popen
    log_path: Path

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def socket_url(self):
        return f"ws://127.0.0.1:{self.port}/v1/realtime"

    @property
    def log(self):
        return self.log_path.read_text()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until_ready(server):
    deadline = time.monotonic() + START_DEADLINE_S
    with httpx.Client() as client:
        while server.process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(httpx.TransportError):
                if client.get(f"{server.url}/ready").status_code == 200:
                    return
            time.sleep(0.1)
    raise RuntimeError(f"the server did not become ready:\n{server.log}")


@contextlib.contextmanager
def running_server(
    *flags, command=(sys.executable, "-m", "macaw"), env=None, wait=True, **settings
):
    """Keyword arguments are settings: `max_sessions=1` becomes `MACAW_MAX_SESSIONS=1`."""
    port = settings.pop("port", None) or free_port()
    environment = {
        **os.environ,
        **{f"MACAW_{name.upper()}": str(value) for name, value in settings.items()},
        **(env or {}),
    }
    if env is None:  # Lets a manifest or a setting name a class under tests/.
        environment["PYTHONPATH"] = os.pathsep.join(map(str, (PROJECT, PROJECT / "engines")))
    with tempfile.TemporaryDirectory() as folder:
        environment.setdefault("MACAW_DATA_DIR", str(Path(folder) / "data"))
        log_path = Path(folder) / "server.log"
        with log_path.open("w") as log:
            process = subprocess.Popen(
                [*command, "serve", "--port", str(port), *flags],
                cwd=folder,
                env=environment,
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        try:
            server = Server(port, process, log_path)
            if wait:
                wait_until_ready(server)
            yield server
        finally:
            process.terminate()
            try:
                process.wait(40)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def scripted_server(folder, always="", wait=True, **settings):
    """With one worker of the scripted engine, which runs the script `always` on each request."""
    write_manifest(folder, always=always)
    own = {"manifests_dir": folder, "model": "scripted", "cache_dir": folder / "cache"}
    return running_server(wait=wait, **{"workers": 1, **own, **settings})


@contextlib.contextmanager
def restartable_server(folder, always="", **settings):
    """Yields a scripted server, and a coroutine function that ends it and starts another there."""
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(scripted_server(folder, always, **settings))]

        async def restart(signal_number):
            servers[-1].process.send_signal(signal_number)
            await asyncio.to_thread(servers[-1].process.wait)
            again = scripted_server(folder, always, wait=False, port=servers[0].port, **settings)
            servers.append(stack.enter_context(again))

        yield servers[0], restart
        for server in servers:
            assert "Traceback" not in server.log, server.log
