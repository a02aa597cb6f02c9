"""The inside of a child process: it runs the one task that the gateway sends to its stdin.

Messages are pickles behind a length. From the gateway, an empty message interrupts the running
request; to the gateway, it is a heartbeat.
"""

import contextlib
import ctypes
import os
import pickle
import select
import signal
import socket
import struct
import sys
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from macaw.errors import MacawError
from macaw.workers.tracebacks import with_traceback

if TYPE_CHECKING:
    from macaw.engine import EngineSetup

HEADER = struct.Struct("<I")
EMPTY_MESSAGE = HEADER.pack(0)
HEARTBEAT_S = 1.0
NICENESS = 5  # The gateway's audio path goes first when cores are short.
_PR_SET_PDEATHSIG = 1


def encode(message: object) -> bytes:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return HEADER.pack(len(body)) + body


class Channel:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._sending = threading.Lock()

    def receive(self) -> Any:
        """Skips interrupts, which by now are for a request that is over."""
        while not (size := HEADER.unpack(self._read(HEADER.size))[0]):
            pass
        return pickle.loads(self._read(size))

    def has_input(self) -> bool:
        """While a request runs, input can only be an interrupt or the gateway's end."""
        return bool(select.select([self._connection], [], [], 0)[0])

    def send(self, data: bytes) -> None:
        try:
            with self._sending:
                self._connection.sendall(data)
        except OSError:
            os._exit(0)

    def beat_forever(self) -> None:
        while True:
            self.send(EMPTY_MESSAGE)
            time.sleep(HEARTBEAT_S)

    def _read(self, size: int) -> bytearray:
        data = bytearray(size)
        missing = memoryview(data)
        with contextlib.suppress(OSError):
            while missing and (count := self._connection.recv_into(missing)):
                missing = missing[count:]
        if missing:
            os._exit(0)
        return data


def call(function: Callable[[], object], channel: Channel) -> None:
    channel.send(encode(function()))


def serve(model: str, engine: str, setup: "EngineSetup", channel: Channel) -> None:
    from macaw.workers.host import EngineHost  # NumPy is slow to import: not before `main` ran.

    host = EngineHost(model, engine, setup)
    channel.send(encode(None))
    while True:
        channel.send(encode(host.run(channel.receive(), channel.has_input)))


def main() -> None:
    # A terminal or service manager signals the whole group; the gateway needs us to drain.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if sys.platform == "linux":  # Unlike a failed heartbeat, this also ends a frozen orphan.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    os.nice(NICENESS)
    channel = Channel(socket.socket(fileno=os.dup(0)))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=channel.beat_forever, daemon=True).start()
    try:
        channel.receive()(channel)
    except MacawError as error:
        channel.send(encode(with_traceback(error, error.__cause__)))


if __name__ == "__main__":
    main()
