"""A file as the decoding libraries get to see it."""

import io
from typing import BinaryIO


class Source:
    """Has no name to guess a format from, and takes any offset that a damaged header gives."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._size = file.seek(0, io.SEEK_END)
        self._position = 0

    def read(self, size: int) -> bytes:
        if self._position >= self._size:
            return b""
        try:
            self._file.seek(self._position)
            data = self._file.read(size)
        except ValueError:  # The owner gave up and closed the file under a reading thread.
            return b""
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origin = (0, self._position, self._size)[whence]
        self._position = min(max(0, origin + offset), 2**62)
        return self._position

    def tell(self) -> int:
        return self._position
