"""`POST /v1/audio/transcriptions` and `/translations`."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import closing
from typing import Annotated, BinaryIO

from fastapi import APIRouter, Depends, Request, Response

from macaw.audio import AudioLimits
from macaw.audio.isolated import IsolatedFile
from macaw.batch import MEDIA_TYPES, Transcription, render, warnings_beside
from macaw.engine import Notice
from macaw.server.common.runtime import Runtime
from macaw.server.dialects.openai.event_stream import EventStream
from macaw.server.dialects.openai.forms import TranscriptionForm, TranslationForm
from macaw.server.dialects.openai.multipart import receive_form, temporary_file
from macaw.server.dialects.openai.openapi import upload_operation
from macaw.workers.scheduling.account import Account

PATHS = TRANSCRIPTIONS, TRANSLATIONS = "/v1/audio/transcriptions", "/v1/audio/translations"

# A proxy takes about 4 KB of headers in all.
_MAX_HEADER_CHARS = 3000

router = APIRouter(tags=["Audio"])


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
    form = await asyncio.to_thread(kind.parse, fields, settings.max_text_chars)
    options = await asyncio.to_thread(form.options)
    manifest = runtime.catalog.resolve(form.model or None)
    request.state.account.reserve(manifest)
    transcription = await Transcription.open(
        file,
        manifest,
        request.state.account,
        options,
        AudioLimits(settings.max_audio_duration_s, settings.max_channels, settings.max_sample_rate),
        settings.vad_model_dir,
        request.state.audio.open,
    )
    if form.stream:
        return EventStream(transcription, options)
    transcript = await transcription.run()
    body = await asyncio.to_thread(render, transcript, options)
    warnings = warnings_beside(transcript, options)
    headers = {"x-macaw-warnings": warnings_header(warnings)} if warnings else None
    return Response(body, headers=headers, media_type=MEDIA_TYPES[options.response_format])


def warnings_header(warnings: tuple[Notice, ...]) -> str:
    """ASCII JSON, so that no text can end the header. Messages are cut short to fit."""
    kept_chars = _MAX_HEADER_CHARS
    while True:
        entries = dict.fromkeys((each.code, each.message[:kept_chars]) for each in warnings)
        header = json.dumps([{"code": code, "message": message} for code, message in entries])
        if len(header) <= _MAX_HEADER_CHARS or not kept_chars:
            return header
        kept_chars //= 2
