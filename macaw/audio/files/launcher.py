"""Keeps a process running that forks the decoders of uploads, and replaces it if it fails."""

import contextlib
import logging
import os
import socket
import subprocess
import sys
import threading
import time

import psutil

from macaw.audio.files import decoder_process
from macaw.audio.files.spares import Decoder, SpareDecoders
from macaw.errors import UnavailableError

logger = logging.getLogger(__name__)

_START_DEADLINE_S = 20
# A fork takes milliseconds. Replacing a launcher that was only slow costs no upload.
_REPLY_DEADLINE_S = 2
_CHECK_INTERVAL_S = 0.5
_SEND_BUFFER_BYTES = 2 << 20  # A whole block in one write, where the system allows it.


class DecoderLauncher:
    """Its process starts with the first file, and ends at `close` or with this process."""

    def __init__(self) -> None:
        self.spares = SpareDecoders()
        self._lock = threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        self._trouble: str | None = None
        self._failed_starts = 0
        self._checked_s = 0.0
        self._is_closed = False

    def launch(self) -> Decoder:
        """Blocks, so call it off the event loop."""
        failed_starts = self._failed_starts
        with self._lock:
            # Whoever waited through a start that failed is refused at once.
            if failed_starts == self._failed_starts and (decoder := self._fork_or_restart()):
                return decoder
        raise UnavailableError("the server cannot start a decoder: see its log")

    def not_ready_reason(self) -> str | None:
        """Never blocks. It starts a check, so that the launcher is mended without an upload."""
        is_due = time.monotonic() > self._checked_s + _CHECK_INTERVAL_S
        if is_due and (self._running or self._trouble) and not self._lock.locked():
            self._checked_s = time.monotonic()
            threading.Thread(target=self._check, name="macaw-decoder-check", daemon=True).start()
        return self._trouble

    def close(self) -> None:
        self._is_closed = True
        self.spares.close()
        self._stop()

    def _stop(self) -> None:
        if running := self._running:
            self._running = None
            process, control = running
            control.close()
            process.kill()
            process.wait()

    def _check(self) -> None:
        with contextlib.suppress(UnavailableError, OSError):
            self.launch().connection.close()

    def _fork_or_restart(self) -> Decoder | None:
        if self._running:
            try:
                return _fork(self._running[1], _REPLY_DEADLINE_S)
            except (OSError, psutil.Error) as error:
                self._trouble = "the audio decoders' launcher stopped answering, and is restarting"
                logger.warning("%s (%s)", self._trouble, error)
                self._stop()
        if self._is_closed:  # A check or an upload may come after the end.
            return None
        try:
            self._running = _start()
            decoder = _fork(self._running[1], _START_DEADLINE_S)
        except (OSError, psutil.Error) as error:
            self._trouble = f"the audio decoders' launcher cannot start ({error})"
            logger.error("%s", self._trouble)
            self._failed_starts += 1
            self._stop()
            return None
        self._trouble = None
        return decoder


def _start() -> tuple[subprocess.Popen[bytes], socket.socket]:
    ours, theirs = socket.socketpair()
    # A process that forks must have no threads.
    environment = {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {decoder_process.__name__} import main; main()"],
            stdin=theirs.fileno(),
            stdout=2,
            env={**os.environ, **environment},
        )
    return process, ours


def _fork(control: socket.socket, deadline_s: float) -> Decoder:
    """Each attempt has its own connection, so a late fork finds its one closed and exits."""
    ours, theirs = socket.socketpair()
    with theirs, contextlib.ExitStack() as on_failure:
        on_failure.enter_context(ours)
        theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        control.settimeout(deadline_s)
        socket.send_fds(control, [b"\0"], [theirs.fileno()])
        decoder = Decoder(psutil.Process(decoder_process.receive(control)), ours)
        on_failure.pop_all()
    return decoder
