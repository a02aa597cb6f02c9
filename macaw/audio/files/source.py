"""A range of a file's bytes, as a file object for the decoding libraries."""

import io
from typing import BinaryIO, Self


class Source:
    """It has no name, so no library guesses a format from one. A seek to any offset succeeds."""

    def __init__(self, file: BinaryIO, start: int = 0, end: int | None = None) -> None:
        self._file = file
        self._start = start
        self.size = (file.seek(0, io.SEEK_END) if end is None else end) - start
        self._position = 0

    def part(self, start: int = 0, end: int | None = None) -> Self:
        """These bytes as a file of their own, with a position of its own."""
        end = self.size if end is None else end
        return type(self)(self._file, self._start + start, self._start + end)

    def read_at(self, offset: int, size: int) -> bytes:
        if offset >= self.size:
            return b""
        try:
            self._file.seek(self._start + offset)
            return self._file.read(min(size, self.size - offset))
        except ValueError:  # The owner gave up and closed the file under a reading thread.
            return b""

    def read(self, size: int) -> bytes:
        data = self.read_at(self._position, size)
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origin = (0, self._position, self.size)[whence]
        self._position = min(max(0, origin + offset), 2**62)
        return self._position

    def tell(self) -> int:
        return self._position
