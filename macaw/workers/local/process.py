"""The gateway's end of a child process: asks it things, and notices when it dies or freezes."""

import asyncio
import contextlib
import os
import pickle
import signal
import socket
import struct
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

import psutil

from macaw.workers.local.messages import HEARTBEAT_S, Cancel, Submit
from macaw.workers.pool import WorkerLostError

LENGTH = struct.Struct("!i")  # Before each message, as the child's `Connection` writes it.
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
        self._replies: dict[int, asyncio.Future[Any]] = {}
        self._messages = 0
        self._tasks: list[asyncio.Task[None]] = []
        self._lost: asyncio.Future[str] = asyncio.get_running_loop().create_future()

    async def ask(self, submit: Submit) -> Any:
        """Returns the reply, or raises it if it is an exception."""
        if self._writer is None:
            reader, self._writer = await asyncio.open_unix_connection(sock=self._socket)
            self._tasks = list(map(asyncio.create_task, (self._read(reader), self._watch())))
        if self._lost.done():
            raise WorkerLostError(self._lost.result())
        reply = self._replies[submit.request_id] = asyncio.get_running_loop().create_future()
        self.send(submit)
        if isinstance(outcome := await reply, Exception):
            raise outcome
        return outcome

    def send(self, message: Submit | Cancel) -> None:
        if self._writer is not None and not self._writer.is_closing():
            body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
            self._writer.write(LENGTH.pack(len(body)) + body)

    async def wait_lost(self) -> str:
        return await asyncio.shield(self._lost)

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

    def _answer(self, request_id: int, outcome: object) -> None:
        if (reply := self._replies.pop(request_id, None)) and not reply.done():
            reply.set_result(outcome)

    def _lose(self, cause: str) -> None:
        if not self._lost.done():
            self._lost.set_result(f"the worker {cause}")
            for request_id in list(self._replies):
                self._answer(request_id, WorkerLostError(self._lost.result()))

    async def _wait_for_exit(self) -> int:
        while (status := self._process.poll()) is None:
            await asyncio.sleep(0.005)
        return status

    async def _read(self, reader: asyncio.StreamReader) -> None:
        with contextlib.suppress(asyncio.IncompleteReadError, OSError):
            while True:
                (size,) = LENGTH.unpack(await reader.readexactly(LENGTH.size))
                self._messages += 1
                if reply := pickle.loads(await reader.readexactly(size)):
                    self._answer(*reply)
        if (status := await self._wait_for_exit()) >= 0:
            self._lose(f"exited with status {status}")
        else:
            self._lose(f"died of signal {-status} ({signal.strsignal(-status)})")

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
