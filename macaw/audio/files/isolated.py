"""An audio file that another process decodes, so that a crash there costs only that file."""

import contextlib
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from typing import Any, BinaryIO, Self

from macaw.audio.files.decoder_process import receive, send
from macaw.audio.files.file import AudioLimits, TrackChoice
from macaw.audio.files.track import Recording, TrackBlock
from macaw.engine import Notice
from macaw.errors import InvalidInputError, MacawError, UnavailableError

_STEP_DEADLINE_S = 120
_SEND_BUFFER_BYTES = 2 << 20  # A whole block in one write, where the system allows it.


class DecoderLauncher:
    """Its process starts with the first file, again if it dies, and ends with this one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    def launch(self, file: BinaryIO, connection: socket.socket) -> None:
        with self._lock:
            if not (self._running and _has_forked(self._running[1], file, connection)):
                self._running = self._start()
                if not _has_forked(self._running[1], file, connection):
                    raise UnavailableError("the server cannot start a decoder: see its log")

    def close(self) -> None:
        if self._running:
            process, control = self._running
            control.close()
            process.kill()
            process.wait()

    def _start(self) -> tuple[subprocess.Popen[bytes], socket.socket]:
        self.close()
        ours, theirs = socket.socketpair()
        ours.settimeout(_STEP_DEADLINE_S)
        # A process that forks must have no threads.
        environment = {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {send.__module__} import main; main()"],
                stdin=theirs.fileno(),
                stdout=2,
                env={**os.environ, **environment},
            )
        return process, ours


def _has_forked(control: socket.socket, file: BinaryIO, connection: socket.socket) -> bool:
    try:
        socket.send_fds(control, [b"\0"], [file.fileno(), connection.fileno()])
        return bool(control.recv(1))
    except OSError:
        return False


class IsolatedFile(Recording):
    """Call `open` first. `close` ends its process, and may come from any thread."""

    def __init__(self, launcher: DecoderLauncher) -> None:
        self._launcher = launcher
        self._lock = threading.Lock()
        self._connection: socket.socket | None = None
        self._is_closed = False
        self._notices: list[Notice] = []

    def open(self, file: BinaryIO, limits: AudioLimits | None, track: TrackChoice) -> Self:
        self._connect(file)
        self.track_channels, self.declared_duration_s = self._ask(limits, track)
        return self

    def track_blocks(self, number: int) -> Iterator[TrackBlock]:
        from_start = True
        while isinstance(reply := self._ask(number, from_start), TrackBlock):
            from_start = False
            yield reply
        self._notices = reply

    def _decoding_notices(self) -> list[Notice]:
        return self._notices

    def close(self) -> None:
        self._is_closed = True
        if connection := self._connection:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)  # Wakes a thread that holds the lock.
            with self._lock:
                connection.close()

    def _connect(self, file: BinaryIO) -> None:
        try:
            self._connection, theirs = socket.socketpair()
            with theirs:
                self._connection.settimeout(_STEP_DEADLINE_S)
                theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
                if self._is_closed:
                    self._connection.close()
                else:
                    self._launcher.launch(file, theirs)
        except OSError as error:
            raise UnavailableError(f"the server cannot start a decoder: {error.strerror}") from None

    def _ask(self, *request: object) -> Any:
        assert self._connection
        try:
            with self._lock:
                send(self._connection, request)
                reply = receive(self._connection)
        except OSError:
            message = "the audio decoder crashed or hung on this file: export it as WAV or FLAC"
            raise InvalidInputError(message, "decoder_crashed", "file") from None
        if isinstance(reply, MacawError):
            raise reply
        return reply
