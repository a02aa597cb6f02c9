"""An audio file that another process decodes, so that a crash there costs only that file."""

import contextlib
import logging
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any, BinaryIO, Self

import psutil

from macaw.audio.files.decoder_process import receive, send
from macaw.audio.files.file import AudioLimits, TrackChoice
from macaw.audio.files.launcher import Decoder, DecoderLauncher
from macaw.audio.files.track import Recording, TrackBlock
from macaw.engine import Notice
from macaw.errors import InvalidInputError, UnavailableError

logger = logging.getLogger(__name__)

_STEP_DEADLINE_S = 120
_CHECK_INTERVAL_S = 5


class IsolatedFile(Recording):
    """Call `open` first. `close` ends its process, and may come from any thread."""

    def __init__(self, launcher: DecoderLauncher) -> None:
        self._launcher = launcher
        self._lock = threading.Lock()
        self._decoder: Decoder | None = None
        self._is_closed = False
        self._notices: list[Notice] = []

    def open(self, file: BinaryIO, limits: AudioLimits | None, track: TrackChoice) -> Self:
        self._decoder = self._launcher.launch(file)
        self._decoder.connection.settimeout(_CHECK_INTERVAL_S)
        if self._is_closed:  # The client left while the decoder was starting.
            self.close()
        self.track_channels, self.declared_duration_s = self._ask(limits, track)
        return self

    def track_blocks(self, number: int) -> Iterator[TrackBlock]:
        from_start = True
        while isinstance(reply := self._ask(number, from_start), TrackBlock):
            from_start = False
            yield reply
        self._notices = reply

    def close(self) -> None:
        self._is_closed = True
        if decoder := self._decoder:
            with contextlib.suppress(psutil.Error):
                decoder.process.kill()  # A frozen decoder would not notice the hang-up.
            with contextlib.suppress(OSError):
                decoder.connection.shutdown(socket.SHUT_RDWR)  # Wakes a thread that has the lock.
            with self._lock:
                decoder.connection.close()

    def _decoding_notices(self) -> list[Notice]:
        return self._notices

    def _ask(self, *request: object) -> Any:
        assert self._decoder
        process, connection = self._decoder
        deadline_s = time.monotonic() + _STEP_DEADLINE_S

        def check_decoder() -> None:
            if process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP):
                logger.error("an audio decoder is frozen: something stopped its process")
                raise UnavailableError("the server's audio decoder froze: send the file again")
            if time.monotonic() > deadline_s:
                raise TimeoutError(f"no reply in {_STEP_DEADLINE_S} s")

        try:
            with self._lock:
                send(connection, request)
                reply = receive(connection, check_decoder)
        except (OSError, psutil.Error) as error:
            if not self._is_closed:
                logger.warning("an audio decoder crashed or hung: %s", error)
            message = "the audio decoder crashed or hung on this file: export it as WAV or FLAC"
            raise InvalidInputError(message, "decoder_crashed", "file") from None
        if isinstance(reply, Exception):
            raise reply
        return reply
