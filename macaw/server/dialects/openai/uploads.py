"""`POST /v1/audio/transcriptions`, `/translations` and `/alignments`."""

import asyncio
from dataclasses import replace

from fastapi import APIRouter, Request, Response

from macaw.batch.formats import MEDIA_TYPES, render, warnings_beside
from macaw.server.common.multipart import SCRIPT_PART, receive_form
from macaw.server.common.runtime import Runtime
from macaw.server.common.uploads import Upload, warnings_header
from macaw.server.dialects.openai.event_stream import EventStream
from macaw.server.dialects.openai.forms import TranscriptionForm, TranslationForm
from macaw.server.dialects.openai.openapi import SCRIPT, upload_operation
from macaw.server.dialects.openai.references import with_known_speakers
from macaw.threads import in_own_thread

PATHS = TRANSCRIPTIONS, TRANSLATIONS, ALIGNMENTS = (
    "/v1/audio/transcriptions",
    "/v1/audio/translations",
    "/v1/audio/alignments",
)


router = APIRouter(tags=["Audio"])


@router.post(TRANSCRIPTIONS, **upload_operation(TranscriptionForm))
async def transcribe(request: Request, upload: Upload) -> Response:
    """Turn a file of speech into text in the language spoken."""
    return await _answer(request, upload, TranscriptionForm)


@router.post(TRANSLATIONS, **upload_operation(TranslationForm))
async def translate(request: Request, upload: Upload) -> Response:
    """Turn a file of speech into English text."""
    return await _answer(request, upload, TranslationForm)


@router.post(ALIGNMENTS, **upload_operation(TranscriptionForm, **{SCRIPT_PART: SCRIPT}))
async def align(request: Request, upload: Upload) -> Response:
    """Give times to the words of a script, or new times to subtitles."""
    return await _answer(request, upload, TranscriptionForm, aligns=True)


async def _answer(
    request: Request, upload: Upload, kind: type[TranslationForm], aligns: bool = False
) -> Response:
    runtime, (file, transcriber) = Runtime.of(request), upload
    settings = runtime.settings
    fields = await receive_form(request, file, settings.max_upload_bytes)
    # Deepgram's users put it there, and to ignore it would give away what they meant to hide.
    fields.setdefault("redact", []).extend(request.query_params.getlist("redact"))
    form = await asyncio.to_thread(kind.parse, fields, settings.max_text_chars)
    options = await asyncio.to_thread(form.options)
    if aligns:
        options = replace(options, script=fields.get(SCRIPT_PART, [""])[-1])
    if form.known_speaker_names or form.known_speaker_references:
        known = form.known_speaker_names, form.known_speaker_references
        options = await in_own_thread(with_known_speakers, options, *known, transcriber)
    manifest = runtime.catalog.resolve(form.model or None)
    transcription = await transcriber.open(file, manifest, options)
    # It lets a client tell this server from an older one, which would ignore the field.
    headers = {"x-macaw-redact": ",".join(options.text.redact)} if options.text.redact else {}
    if form.stream or form.progress:
        return EventStream(transcription, options, form.stream, headers)
    transcript = await transcription.run()
    body = await asyncio.to_thread(render, transcript, options)
    if warnings := warnings_beside(transcript, options):
        headers["x-macaw-warnings"] = warnings_header(warnings)
    return Response(body, headers=headers, media_type=MEDIA_TYPES[options.response_format])
