"""Decoder processes that have finished a file, and wait briefly for another.

A fork, its page faults and its exit cost more than decoding a short file does.
"""

import contextlib
import socket
import threading
from typing import NamedTuple

import psutil

FROZEN = (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)
IDLE_S = 1.0
MAX_SPARES = 4
MAX_FILES = 100  # For one process, so that what a codec leaks stays small.


class Decoder(NamedTuple):
    process: psutil.Process
    connection: socket.socket
    files_done: int = 0

    def kill(self) -> None:
        """Also wakes a thread that waits for it. The connection is still to be closed."""
        with contextlib.suppress(psutil.Error):
            self.process.kill()  # A frozen decoder would not notice the hang-up.
        with contextlib.suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)

    @property
    def is_working(self) -> bool:
        """It has neither died nor been stopped."""
        try:
            return self.process.status() not in (*FROZEN, psutil.STATUS_ZOMBIE, psutil.STATUS_DEAD)
        except psutil.Error:
            return False


class SpareDecoders:
    """Any thread may use it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._timers: dict[Decoder, threading.Timer] = {}

    def keep(self, decoder: Decoder) -> None:
        decoder = decoder._replace(files_done=decoder.files_done + 1)
        with self._lock:
            if len(self._timers) < MAX_SPARES and decoder.files_done < MAX_FILES:
                timer = self._timers[decoder] = threading.Timer(IDLE_S, self._expire, [decoder])
                timer.daemon = True
                timer.start()
                return
        _end(decoder)

    def take(self) -> Decoder | None:
        """The latest, so that those which are not needed expire."""
        while True:
            with self._lock:
                if not self._timers:
                    return None
                decoder, timer = self._timers.popitem()
            timer.cancel()
            if decoder.is_working:
                return decoder
            _end(decoder)

    def close(self) -> None:
        while decoder := self.take():
            _end(decoder)

    def _expire(self, decoder: Decoder) -> None:
        with self._lock:
            is_spare = self._timers.pop(decoder, None)
        if is_spare:
            _end(decoder)


def _end(decoder: Decoder) -> None:
    decoder.kill()
    decoder.connection.close()
