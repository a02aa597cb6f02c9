"""The inside of the processes that decode uploads: one waits, and forks those that do the work.

A fork takes milliseconds, where a new interpreter would take longer than a short clip does.
"""

import contextlib
import os
import pickle
import select
import signal
import socket
import struct
import threading
import traceback
from collections.abc import Callable
from typing import Any, BinaryIO, NoReturn

from macaw.audio.files.file import AudioFile
from macaw.errors import MacawError

END_OF_FILE = "end"
_LENGTH = struct.Struct("<I")
_NICENESS = 5  # Live audio goes first when cores are short.


def send(connection: socket.socket, message: object) -> None:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    connection.sendall(_LENGTH.pack(len(body)) + body)


def receive(connection: socket.socket, on_timeout: Callable[[], None] | None = None) -> Any:
    """With `on_timeout`, the wait goes on after each timeout unless that function raises."""
    (size,) = _LENGTH.unpack(_read(connection, _LENGTH.size, on_timeout))
    return pickle.loads(_read(connection, size, on_timeout))


def _read(connection: socket.socket, size: int, on_timeout: Callable[[], None] | None) -> bytearray:
    data = bytearray(size)
    missing = memoryview(data)
    while missing:
        try:
            if not (count := connection.recv_into(missing)):
                raise ConnectionError("the other process has gone")
            missing = missing[count:]
        except TimeoutError:
            if not on_timeout:
                raise
            on_timeout()
    return data


def _serve(connection: socket.socket) -> NoReturn:
    """Decodes one file after another. Any failure ends the process."""
    threading.Thread(target=_exit_on_hang_up, args=(connection,), daemon=True).start()
    try:
        while descriptors := socket.recv_fds(connection, 1, 1)[1]:
            with os.fdopen(descriptors[0], "rb", buffering=0) as file:
                _serve_file(file, connection)
    except MacawError as error:
        send(connection, error)
    except Exception:  # Our fault, not the file's. If the gateway has gone, this fails too.
        send(connection, RuntimeError(f"a bug in the audio decoder:\n{traceback.format_exc()}"))
    finally:
        os._exit(0)


def _serve_file(file: BinaryIO, connection: socket.socket) -> None:
    """Replies with the header, then with the next block of each track that is asked for."""
    audio, blocks = AudioFile(file, *receive(connection)), {}
    send(connection, (audio.track_channels, audio.declared_duration_s))
    while (request := receive(connection)) != END_OF_FILE:
        number, from_start = request
        if from_start:
            blocks[number] = audio.track_blocks(number)
        send(connection, next(blocks[number], None) or audio.warnings)


def _exit_on_hang_up(connection: socket.socket) -> None:
    """Also ends a decoder that is stuck in native code."""
    watch = select.poll()
    watch.register(connection, select.POLLHUP)
    watch.poll()
    os._exit(0)


def main() -> None:
    # A terminal or service manager signals the whole group, and uploads in hand may finish.
    # With SIGCHLD ignored, the system reaps the forks.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGCHLD):
        signal.signal(number, signal.SIG_IGN)
    os.nice(_NICENESS)
    gateway = socket.socket(fileno=0)
    with contextlib.suppress(ConnectionError):  # The gateway died in the middle of a request.
        while descriptors := socket.recv_fds(gateway, 1, 1)[1]:
            if (pid := os.fork()) == 0:
                gateway.close()
                _serve(socket.socket(fileno=descriptors[0]))
            os.close(descriptors[0])
            send(gateway, pid)
