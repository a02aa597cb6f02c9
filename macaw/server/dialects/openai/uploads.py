"""`POST /v1/audio/transcriptions` and `/translations`."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated, BinaryIO

from fastapi import APIRouter, Depends, Request, Response

from macaw.audio import AudioLimits
from macaw.batch import MEDIA_TYPES, Transcription, render
from macaw.server.common.runtime import Runtime
from macaw.server.dialects.openai.event_stream import EventStream
from macaw.server.dialects.openai.forms import TranscriptionForm, TranslationForm
from macaw.server.dialects.openai.multipart import receive_form, temporary_file
from macaw.server.dialects.openai.openapi import upload_operation

PATHS = TRANSCRIPTIONS, TRANSLATIONS = "/v1/audio/transcriptions", "/v1/audio/translations"

router = APIRouter(tags=["Audio"])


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
