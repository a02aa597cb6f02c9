"""The gateway's end of a child process: asks it things, and notices when it dies or freezes."""

import asyncio
import contextlib
import os
import pickle
import signal
import socket
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

import psutil

from macaw.workers.local.child import EMPTY_MESSAGE, HEADER, HEARTBEAT_S, encode
from macaw.workers.pool import WorkerLostError

FROZEN_AFTER_BEATS = 4
REAP_DEADLINE_S = 1.0
SEND_BUFFER_BYTES = 2 << 20  # The longest request in one write, where the system allows it.


class ChildProcess:
    def __init__(self, environment: Mapping[str, str]) -> None:
        self._socket, theirs = socket.socketpair()
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "macaw.workers.local.child"],
                stdin=theirs.fileno(),
                stdout=2,  # The gateway's stdout may carry a transcript.
                env={**os.environ, **environment, "PYTHONPATH": os.pathsep.join(sys.path)},
            )
        self._writer: asyncio.StreamWriter | None = None
        self._reply: asyncio.Future[Any] | None = None
        self._messages = 0
        self._tasks: list[asyncio.Task[None]] = []
        self._lost = asyncio.Event()
        self._cause = ""

    async def ask(self, message: object) -> Any:
        """Returns the reply, or raises it if it is an exception."""
        if self._writer is None:
            reader, self._writer = await asyncio.open_unix_connection(sock=self._socket)
            self._tasks = [asyncio.create_task(job) for job in (self._read(reader), self._watch())]
        if self._lost.is_set():
            raise WorkerLostError(self._cause)
        self._reply = asyncio.get_running_loop().create_future()
        self._write(encode(message))
        reply = await self._reply
        if isinstance(reply, Exception):
            raise reply
        return reply

    def interrupt(self) -> None:
        self._write(EMPTY_MESSAGE)

    async def wait_lost(self) -> str:
        await self._lost.wait()
        return self._cause

    async def stop(self) -> None:
        self._lose("was stopped")
        self._process.kill()
        for task in self._tasks:
            task.cancel()
        if self._writer is None:
            self._socket.close()
        else:
            self._writer.transport.abort()
        try:
            await self._wait_for_exit()
        finally:  # If this wait is cancelled, the process must still not stay a zombie.
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(REAP_DEADLINE_S)

    def _write(self, data: bytes) -> None:
        if self._writer is not None and not self._writer.is_closing():
            self._writer.write(data)

    def _answer(self, reply: object) -> None:
        if self._reply is not None and not self._reply.done():
            self._reply.set_result(reply)

    def _lose(self, cause: str) -> None:
        if not self._lost.is_set():
            self._cause = f"the worker {cause}"
            self._lost.set()
            self._answer(WorkerLostError(self._cause))

    async def _wait_for_exit(self) -> int:
        while (status := self._process.poll()) is None:
            await asyncio.sleep(0.005)
        return status

    async def _read(self, reader: asyncio.StreamReader) -> None:
        with contextlib.suppress(asyncio.IncompleteReadError, OSError):
            while True:
                (size,) = HEADER.unpack(await reader.readexactly(HEADER.size))
                self._messages += 1
                if size:
                    self._answer(pickle.loads(await reader.readexactly(size)))
        status = await self._wait_for_exit()
        self._lose(f"exited with status {status}" if status >= 0 else _signal_text(-status))

    async def _watch(self) -> None:
        """An engine that holds the GIL sends no heartbeat, but it does use the processor."""
        last_signs, silent_beats = None, 0
        while silent_beats < FROZEN_AFTER_BEATS:
            await asyncio.sleep(HEARTBEAT_S)
            signs = (self._messages, self._cpu_time_s())
            last_signs, silent_beats = signs, silent_beats + 1 if signs == last_signs else 0
        self._lose("froze")

    def _cpu_time_s(self) -> float:
        try:
            times = psutil.Process(self._process.pid).cpu_times()
        except psutil.Error:
            return 0.0
        return times.user + times.system


def _signal_text(number: int) -> str:
    return f"died of signal {number} ({signal.strsignal(number)})"
