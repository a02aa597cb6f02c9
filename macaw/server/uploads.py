"""`POST /v1/audio/transcriptions` and `/translations`."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from typing import Annotated, BinaryIO

from fastapi import APIRouter, Depends, Request, Response

from macaw.audio import AudioLimits
from macaw.batch import MEDIA_TYPES, Transcription, render
from macaw.errors import UnavailableError
from macaw.server.envelope import HttpError
from macaw.server.event_stream import EventStream
from macaw.server.forms import TranscriptionForm, TranslationForm
from macaw.server.multipart import receive_form, temporary_file
from macaw.server.openapi import upload_operation
from macaw.server.runtime import Runtime

PATHS = TRANSCRIPTIONS, TRANSLATIONS = "/v1/audio/transcriptions", "/v1/audio/translations"

router = APIRouter(tags=["Audio"])


class UploadSlots:
    """At `app.state.uploads`. A slot is held from the first byte to the last of the answer."""

    def __init__(self, limit: int) -> None:
        self.is_draining = False
        self._limit = limit
        self._taken = 0

    @contextmanager
    def take(self) -> Iterator[None]:
        if self.is_draining:
            raise UnavailableError("the server is shutting down", "shutting_down")
        if self._taken >= self._limit:
            message = f"the server is busy with {self._limit} uploads; try again shortly"
            raise HttpError(429, "too_many_uploads", message)
        self._taken += 1
        try:
            yield
        finally:
            self._taken -= 1

    async def drain(self) -> None:
        """Refuse new uploads, and return once those in hand are answered."""
        self.is_draining = True
        while self._taken:
            await asyncio.sleep(0.025)


async def _storage(request: Request) -> AsyncIterator[BinaryIO]:
    state = request.app.state
    with state.uploads.take(), temporary_file(state.runtime.settings) as file:
        yield file


Storage = Annotated[BinaryIO, Depends(_storage)]


@router.post(TRANSCRIPTIONS, **upload_operation(TranscriptionForm))
async def transcribe(request: Request, file: Storage) -> Response:
    """Turn a file of speech into text in the language spoken."""
    return await _answer(request, file, TranscriptionForm)


@router.post(TRANSLATIONS, **upload_operation(TranslationForm))
async def translate(request: Request, file: Storage) -> Response:
    """Turn a file of speech into English text."""
    return await _answer(request, file, TranslationForm)


async def _answer(request: Request, file: BinaryIO, kind: type[TranslationForm]) -> Response:
    runtime: Runtime = request.app.state.runtime
    settings = runtime.settings
    fields = await receive_form(request, file, settings.max_upload_bytes)
    form = kind.parse(fields, settings.max_text_chars)
    options = form.options()
    transcription = await Transcription.open(
        file,
        runtime.catalog.resolve(form.model or None),
        runtime.scheduler,
        options,
        AudioLimits(settings.max_audio_duration_s, settings.max_channels, settings.max_sample_rate),
        settings.vad_model_dir,
    )
    if form.stream:
        return EventStream(transcription, options)
    body = await asyncio.to_thread(render, await transcription.run(), options)
    return Response(body, media_type=MEDIA_TYPES[options.response_format])
