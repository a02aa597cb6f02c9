"""Starts the two servers on loopback, and reads what their processes use."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil

from macaw.workers.sizing import available_cores

_MACAW = (sys.executable, "-m", "macaw")
_START_DEADLINE_S = 300


@dataclass(frozen=True)
class Server:
    url: str
    gateway: psutil.Process
    log_path: Path

    @property
    def socket_url(self) -> str:
        return f"ws{self.url.removeprefix('http')}/v1/realtime"

    def cpu_s(self) -> float:
        return self._total(lambda process: sum(process.cpu_times()[:2]))

    def memory_mb(self) -> float:
        """Resident sizes added up, so a library that processes share counts once for each."""
        return self._total(lambda process: process.memory_info().rss) / 1e6

    def threads(self) -> float:
        return self._total(psutil.Process.num_threads)

    def descriptors(self) -> float:
        return self._total(psutil.Process.num_fds)

    @contextlib.contextmanager
    def watching_memory(self) -> Iterator[list[float]]:
        """Fills a list with readings in MB, four a second."""
        readings, done = [self.memory_mb()], threading.Event()

        def watch() -> None:
            while not done.wait(0.25):
                readings.append(self.memory_mb())

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            yield readings
        finally:
            done.set()
            watcher.join()

    def _total(self, read) -> float:
        total = 0.0
        for process in (self.gateway, *self.gateway.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                total += read(process)
        return total


def macaw_server(
    model: str, admits_all: bool = True, port: int | None = None, **settings: str
) -> contextlib.AbstractContextManager[Server]:
    """With admission off, as by default, the ladder can find how many streams are too many."""
    port = port or free_port()
    settings |= {"MACAW_MAX_FINAL_WAIT_S": "0"} if admits_all else {}
    return _running([*_MACAW, *_serve_arguments(model, port)], port, settings)


def restarted_server(model: str, port: int) -> contextlib.AbstractContextManager[Server]:
    """Its callers are already waiting, so it may never fall idle."""
    return _running([*_MACAW, *_serve_arguments(model, port)], port, {}, until_idle=False)


def revision_server(folder: Path, model: str) -> contextlib.AbstractContextManager[Server]:
    """Of the commit that is installed in `folder`, with its own manifests."""
    port, python = free_port(), str(folder / "venv/bin/python")
    settings = {"MACAW_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": ""}
    sources = folder.glob("source/macaw/settings*")  # A file, or in later commits a package.
    fields = next(path / "fields.py" if path.is_dir() else path for path in sources)
    if "max_final_wait_s" in fields.read_text():
        settings["MACAW_MAX_FINAL_WAIT_S"] = "0"  # A commit that lacks a setting refuses it.
    return _running([python, "-m", "macaw", *_serve_arguments(model, port)], port, settings)


def baseline_server(model: str) -> contextlib.AbstractContextManager[Server]:
    pulled = subprocess.run([*_MACAW, "pull", model], stdout=subprocess.PIPE, text=True, check=True)
    port, script = free_port(), Path(__file__).with_name("baseline.py")
    arguments = [pulled.stdout.splitlines()[-1], port, available_cores()]
    return _running([sys.executable, "-P", *map(str, (script, *arguments))], port, {})


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _serve_arguments(model: str, port: int) -> list[str]:
    return ["serve", "--model", model, "--port", str(port)]


@contextlib.contextmanager
def _running(
    command: Sequence[str], port: int, settings: dict[str, str], until_idle: bool = True
) -> Iterator[Server]:
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "ORT_DISABLE_TELEMETRY": "1"}
    environment |= settings
    with tempfile.TemporaryDirectory() as folder:  # As the working folder, so that no .env applies.
        environment["XDG_DATA_HOME"] = folder  # So that its usage stays out of the user's store.
        log_path = Path(folder, "server.log")
        with log_path.open("w") as log:
            process = psutil.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        try:
            server = Server(f"http://127.0.0.1:{port}", process, log_path)
            deadline_s = time.monotonic() + _START_DEADLINE_S
            while not _is_ready(server):
                if process.poll() is not None or time.monotonic() > deadline_s:
                    sys.exit(f"The server did not start:\n{log_path.read_text()}")
                time.sleep(0.2)
            used_s = 0.0
            # Other workers still load.
            while until_idle and (now_used_s := server.cpu_s()) > used_s + 0.05:
                used_s = now_used_s
                time.sleep(0.5)
            yield server
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.terminate()
            for survivor in psutil.wait_procs([process], 30)[1]:
                survivor.kill()


def _is_ready(server: Server) -> bool:
    try:
        return httpx.get(f"{server.url}/ready").is_success
    except httpx.TransportError:
        return False
