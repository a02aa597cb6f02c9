"""An audio file that another process decodes, so that a crash there costs only that file."""

import contextlib
import logging
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any, BinaryIO, Self

import psutil

from macaw.audio.files.decoder_process import END_OF_FILE, receive, send
from macaw.audio.files.file import AudioLimits, TrackChoice
from macaw.audio.files.launcher import DecoderLauncher
from macaw.audio.files.spares import FROZEN, Decoder
from macaw.audio.files.track import Recording, TrackBlock
from macaw.engine import Notice
from macaw.errors import InvalidInputError, UnavailableError

logger = logging.getLogger(__name__)

_STEP_DEADLINE_S = 120
_CHECK_INTERVAL_S = 5


class IsolatedFile(Recording):
    """Call `open` first. `close` gives up its process, and may come from any thread."""

    def __init__(self, launcher: DecoderLauncher) -> None:
        self._launcher = launcher
        self._asking = threading.Lock()
        self._lock = threading.Lock()
        """Guards the next two, so that no request reaches a decoder that has another file."""
        self._decoder: Decoder | None = None
        self._has_answered = False
        self._is_closed = False
        self._notices: list[Notice] = []

    def open(self, file: BinaryIO, limits: AudioLimits | None, track: TrackChoice) -> Self:
        decoder = self._launcher.spares.take() or self._launcher.launch()
        decoder.connection.settimeout(_CHECK_INTERVAL_S)
        with contextlib.suppress(OSError):  # The request then fails too, and reports it.
            socket.send_fds(decoder.connection, [b"\0"], [file.fileno()])
        self._decoder = decoder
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
        with self._lock:
            decoder, self._decoder, is_reusable = self._decoder, None, self._has_answered
        if decoder and is_reusable:
            with contextlib.suppress(OSError):  # One that has died is never taken.
                send(decoder.connection, END_OF_FILE)
            self._launcher.spares.keep(decoder)
        elif decoder:
            decoder.kill()
            with self._asking:
                decoder.connection.close()

    def _decoding_notices(self) -> list[Notice]:
        return self._notices

    def _ask(self, *request: object) -> Any:
        try:
            with self._asking:
                with self._lock:
                    decoder, self._has_answered = self._decoder, False
                if not decoder:
                    raise ConnectionError("the file is closed")
                reply = _exchange(decoder, request)
                self._has_answered = not isinstance(reply, Exception)
        except (OSError, psutil.Error) as error:
            if not self._is_closed:
                logger.warning("an audio decoder crashed or hung: %s", error)
            message = "the audio decoder crashed or hung on this file: export it as WAV or FLAC"
            raise InvalidInputError(message, "decoder_crashed", "file") from None
        if isinstance(reply, Exception):
            raise reply
        return reply


def _exchange(decoder: Decoder, request: object) -> Any:
    deadline_s = time.monotonic() + _STEP_DEADLINE_S

    def check_decoder() -> None:
        if decoder.process.status() in FROZEN:
            logger.error("an audio decoder is frozen: something stopped its process")
            raise UnavailableError("the server's audio decoder froze: send the file again")
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"no reply in {_STEP_DEADLINE_S} s")

    send(decoder.connection, request)
    return receive(decoder.connection, check_decoder)
