"""Writes arriving audio to a file, within a limit, and names the cause when the disk fails."""

import errno
import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from macaw.errors import TooLargeError, UnavailableError
from macaw.settings import Settings


def temporary_file(settings: Settings) -> BinaryIO:
    """It has no name, so it goes when it is closed, and also when the process is killed."""
    with storage_errors():
        return tempfile.TemporaryFile(dir=settings.temp_dir, buffering=0)


def store(file: BinaryIO, data: bytes | memoryview, max_file_bytes: int) -> None:
    if file.tell() + len(data) > max_file_bytes:
        raise TooLargeError(f"the upload is past the limit of {max_file_bytes:,} bytes")
    rest = memoryview(data)
    with storage_errors():
        while rest:  # A disk that is filling up takes only some of a write.
            rest = rest[file.write(rest) :]


def sha256_of(file: BinaryIO) -> str:
    """It leaves the file at its start."""
    digest = hashlib.sha256()
    file.seek(0)
    while block := file.read(1 << 20):
        digest.update(block)
    file.seek(0)
    return digest.hexdigest()


@contextmanager
def storage_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = "its disk is full" if is_full else os.strerror(error.errno or 0)
        code = "disk_full" if is_full else "storage_failed"
        raise UnavailableError(f"the server cannot store the upload: {cause}", code) from None
