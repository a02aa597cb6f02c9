"""What the upload routes of all dialects share: a slot, temporary storage, and the way in."""

import contextlib
import errno
import os
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import closing
from typing import Annotated, BinaryIO

from fastapi import Depends, Request

from macaw.audio import AudioLimits
from macaw.audio.files.isolated import IsolatedFile
from macaw.batch import Transcription, TranscriptionOptions
from macaw.errors import UnavailableError
from macaw.models.manifest import Manifest
from macaw.models.side_files import speaker_model
from macaw.server.common.limits import too_large
from macaw.settings import Settings
from macaw.workers.scheduling.account import Account


async def _storage(request: Request) -> AsyncIterator[BinaryIO]:
    state = request.app.state
    with (
        state.uploads.take(request.state.key_id),
        closing(Account(state.runtime.scheduler, request.state.key_id)) as request.state.account,
        temporary_file(state.runtime.settings) as file,
        closing(IsolatedFile(state.decoders)) as request.state.audio,
    ):
        yield file


Storage = Annotated[BinaryIO, Depends(_storage)]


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


async def open_transcription(
    request: Request, file: BinaryIO, manifest: Manifest, options: TranscriptionOptions
) -> Transcription:
    """`file` is the request's `Storage`."""
    settings: Settings = request.app.state.runtime.settings
    request.state.account.reserve(manifest)
    return await Transcription.open(
        file,
        manifest,
        request.state.account,
        options,
        AudioLimits(settings.max_audio_duration_s, settings.max_channels, settings.max_sample_rate),
        settings.vad_model_dir,
        request.state.audio.open,
        speaker_model(settings),
    )


@contextlib.contextmanager
def _storage_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = "its disk is full" if is_full else os.strerror(error.errno or 0)
        code = "disk_full" if is_full else "storage_failed"
        raise UnavailableError(f"the server cannot store the upload: {cause}", code) from None
