"""The inside of the processes that decode uploads: one waits, and forks another for each file.

A fork takes milliseconds, where a new interpreter would take longer than a short clip does.
"""

import os
import pickle
import select
import signal
import socket
import struct
import threading
import traceback
from collections.abc import Iterator
from typing import Any, BinaryIO, NoReturn

from macaw.audio.file import AudioFile, AudioLimits, TrackChoice
from macaw.audio.track import TrackBlock
from macaw.engine import Notice
from macaw.errors import MacawError

_LENGTH = struct.Struct("<I")
_NICENESS = 5  # Live audio goes first when cores are short.


def send(connection: socket.socket, message: object) -> None:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    connection.sendall(_LENGTH.pack(len(body)) + body)


def receive(connection: socket.socket) -> Any:
    (size,) = _LENGTH.unpack(_read(connection, _LENGTH.size))
    return pickle.loads(_read(connection, size))


def _read(connection: socket.socket, size: int) -> bytearray:
    data = bytearray(size)
    missing = memoryview(data)
    while missing:
        if not (count := connection.recv_into(missing)):
            raise ConnectionError("the other process has gone")
        missing = missing[count:]
    return data


class Decoding:
    """What the gateway can ask about one file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._blocks: dict[int, Iterator[TrackBlock]] = {}

    def open(
        self, limits: AudioLimits | None, track: TrackChoice
    ) -> tuple[dict[int, int], float | None]:
        self._audio = AudioFile(self._file, limits, track)
        return self._audio.track_channels, self._audio.declared_duration_s

    def next_block(self, number: int, from_start: bool) -> TrackBlock | None:
        if from_start:
            self._blocks[number] = self._audio.track_blocks(number)
        return next(self._blocks[number], None)

    def note_unknown_layout(self, channels: int) -> None:
        self._audio.note_unknown_layout(channels)

    def warnings(self) -> list[Notice]:
        return self._audio.warnings


def _serve(file_descriptor: int, connection: socket.socket) -> NoReturn:
    threading.Thread(target=_exit_on_hang_up, args=(connection,), daemon=True).start()
    decoding = Decoding(os.fdopen(file_descriptor, "rb", buffering=0))
    try:
        while True:
            method, arguments = receive(connection)
            try:
                reply = method(decoding, *arguments)
            except MacawError as error:
                reply = error
            send(connection, reply)
    except ConnectionError:
        pass
    except Exception:
        traceback.print_exc()
    os._exit(0)


def _exit_on_hang_up(connection: socket.socket) -> None:
    """Also ends a decoder that is stuck in native code."""
    watch = select.poll()
    watch.register(connection, select.POLLHUP)
    watch.poll()
    os._exit(0)


def main() -> None:
    # A terminal or service manager signals the whole group, and uploads in hand may finish.
    # With SIGCHLD ignored, the system reaps the forks.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGCHLD):
        signal.signal(number, signal.SIG_IGN)
    os.nice(_NICENESS)
    gateway = socket.socket(fileno=0)
    while descriptors := socket.recv_fds(gateway, 1, 2)[1]:
        if os.fork() == 0:
            gateway.close()
            _serve(descriptors[0], socket.socket(fileno=descriptors[1]))
        for descriptor in descriptors:
            os.close(descriptor)
        gateway.sendall(b"\0")
