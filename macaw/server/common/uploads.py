"""What the upload routes of all dialects share: a slot, temporary storage, and a transcriber."""

import errno
import os
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import closing, contextmanager
from typing import Annotated, BinaryIO

from fastapi import Depends, Request

from macaw.batch.transcriber import FileTranscriber
from macaw.errors import UnavailableError
from macaw.server.common.limits import too_large
from macaw.server.common.request_state import RequestState
from macaw.server.common.runtime import Runtime
from macaw.settings import Settings


async def _upload(request: Request) -> AsyncIterator[tuple[BinaryIO, FileTranscriber]]:
    runtime, key_id = Runtime.of(request), RequestState.of(request).grant.key_id
    transcriber = FileTranscriber(runtime.settings, runtime.scheduler, runtime.decoders, key_id)
    with (
        runtime.uploads.take(key_id),
        temporary_file(runtime.settings) as file,
        closing(transcriber),
    ):
        yield file, transcriber


Upload = Annotated[tuple[BinaryIO, FileTranscriber], Depends(_upload)]


def temporary_file(settings: Settings) -> BinaryIO:
    """It has no name, so it goes when it is closed, and also when the process is killed."""
    with _storage_errors():
        return tempfile.TemporaryFile(dir=settings.temp_dir, buffering=0)


def store(file: BinaryIO, data: bytes | memoryview, max_file_bytes: int) -> None:
    if file.tell() + len(data) > max_file_bytes:
        raise too_large(max_file_bytes)
    rest = memoryview(data)
    with _storage_errors():
        while rest:  # A disk that is filling up takes only some of a write.
            rest = rest[file.write(rest) :]


@contextmanager
def _storage_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = "its disk is full" if is_full else os.strerror(error.errno or 0)
        code = "disk_full" if is_full else "storage_failed"
        raise UnavailableError(f"the server cannot store the upload: {cause}", code) from None
