"""`/asr` and `/detect-language`: the API of whisper-asr-webservice, which Bazarr speaks."""

import asyncio
import json
from contextlib import aclosing
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from macaw.audio import wav
from macaw.audio.codecs import InputFormat
from macaw.audio.stage import SAMPLE_RATE
from macaw.batch.formats import render, warnings_beside
from macaw.batch.options import TranscriptionOptions
from macaw.batch.storage import store
from macaw.batch.transcription import Transcription
from macaw.engine import Task
from macaw.errors import TooLargeError
from macaw.server.common.api import Api
from macaw.server.common.errors import HttpError
from macaw.server.common.multipart import receive_form
from macaw.server.common.runtime import Runtime
from macaw.server.common.uploads import Upload, warnings_header
from macaw.text.languages import language_name
from macaw.text.lines import one_line
from macaw.text.lists import split_list
from macaw.text.options import TextOptions, parse_redact
from macaw.text.transcript import Notice, Segment, Transcript, by_time_spoken

PATHS = ASR, DETECT_LANGUAGE = "/asr", "/detect-language"
_FILE_PART = "audio_file"
# The name of Bazarr's film, and a switch for what is always done.
_NEEDLESS_OPTIONS = ("video_file", "vad_filter")
# A film may open with a few lines in another language.
_SAMPLED_SPEECH_S = 60

_Output = Literal["txt", "vtt", "srt", "tsv", "json"]
_Encode = Annotated[bool, Field(description="`false`: the file is raw 16-bit PCM, mono at 16 kHz")]
_FILE = {"type": "object", "properties": {_FILE_PART: {"type": "string", "format": "binary"}}}
_OPERATION: dict[str, Any] = {
    "openapi_extra": {
        "requestBody": {"required": True, "content": {"multipart/form-data": {"schema": _FILE}}}
    },
    "response_class": Response,
    "responses": {
        status: {"description": "The header `x-macaw-error` has the cause"}
        for status in (400, 401, 403, 408, 413, 422, 429, 503)
    },
}

router = APIRouter(tags=["Bazarr"])


class _AsrQuery(BaseModel):
    task: Task = "transcribe"
    language: str = ""
    initial_prompt: str = ""
    word_timestamps: bool = Field(False, description="List each segment's words in `json`")
    diarize: bool = False
    output: _Output = "txt"
    encode: _Encode = True
    redact: list[str] = Field([], description="What to mask: `pci`, `pii`, `numbers` and others")


@router.post(ASR, **_OPERATION)
async def asr(request: Request, upload: Upload, query: Annotated[_AsrQuery, Query()]) -> Response:
    """Turn a file into text or subtitles."""
    if len(query.initial_prompt) > (limit := Runtime.of(request).settings.max_text_chars):
        raise TooLargeError(f"initial_prompt is longer than {limit} characters")
    options = TranscriptionOptions(
        task=query.task,
        prompt=query.initial_prompt,
        response_format="vtt" if query.output == "vtt" else "srt",
        diarize=query.diarize,
        text=TextOptions(redact=parse_redact(split_list(",".join(query.redact), "redact"))),
    ).with_languages(query.language)
    transcript = await (await _open(request, upload, options, query.encode)).run()
    body = await asyncio.to_thread(_written, transcript, options, query)
    warnings = (*warnings_beside(transcript, options), *_unused_options(request))
    headers = {"x-macaw-warnings": warnings_header(warnings)} if warnings else None
    return Response(body, headers=headers, media_type="text/plain")


@router.post(DETECT_LANGUAGE, **_OPERATION)
async def detect_language(request: Request, upload: Upload, encode: _Encode = True) -> Response:
    """Name the language of a file's first minute of speech. Without speech, the reply is `{}`."""
    options, heard = TranscriptionOptions(response_format="verbose_json"), list[Segment]()
    async with aclosing((await _open(request, upload, options, encode)).pieces()) as pieces:
        async for piece in pieces:
            heard += piece.segments
            if _spoken_s(heard) >= _SAMPLED_SPEECH_S:
                break
    reply: dict[str, Any] = {}
    if language := next(iter(by_time_spoken(heard)), None):
        own_s = _spoken_s([segment for segment in heard if segment.language == language])
        reply = {"detected_language": language_name(language), "language_code": language}
        reply["confidence"] = round(own_s / (_spoken_s(heard) or 1), 3)
    return Response(json.dumps(reply), media_type="application/json")


async def _open(
    request: Request, upload: Upload, options: TranscriptionOptions, is_encoded: bool
) -> Transcription:
    runtime, (file, transcriber) = Runtime.of(request), upload
    header = b"" if is_encoded else wav.open_header(InputFormat(SAMPLE_RATE, "pcm_s16le", 1))
    max_bytes = runtime.settings.max_upload_bytes
    await asyncio.to_thread(store, file, header, max_bytes)
    await receive_form(request, file, max_bytes, file_part=_FILE_PART)
    return await transcriber.open(file, runtime.catalog.default, options)


def _unused_options(request: Request) -> tuple[Notice, ...]:
    known = (*_AsrQuery.model_fields, *_NEEDLESS_OPTIONS)
    names = ", ".join(one_line(name[:40]) for name in request.query_params if name not in known)
    return (Notice("options_ignored", f"{ASR} has no use for {names[:200]}"),) if names else ()


def _spoken_s(segments: list[Segment]) -> float:
    return sum(segment.end_s - segment.start_s for segment in segments)


def _written(transcript: Transcript, options: TranscriptionOptions, query: _AsrQuery) -> str:
    segments = transcript.segments
    match query.output:
        case "srt" | "vtt":
            return render(transcript, options)
        case "txt":
            return "".join(f"{_line(segment)}\n" for segment in segments)
        case "tsv":
            rows = (f"{s.start_s * 1000:.0f}\t{s.end_s * 1000:.0f}\t{_line(s)}\n" for s in segments)
            return "start\tend\ttext\n" + "".join(rows)
    listed = [_segment_json(*each, query.word_timestamps) for each in enumerate(segments)]
    body = {"text": transcript.text, "segments": listed, "language": transcript.language}
    return json.dumps(body, ensure_ascii=False)


def _line(segment: Segment) -> str:
    return one_line(f"{segment.speaker}: {segment.text}" if segment.speaker else segment.text)


def _segment_json(index: int, segment: Segment, lists_words: bool) -> dict[str, Any]:
    times = {"start": round(segment.start_s, 3), "end": round(segment.end_s, 3)}
    described: dict[str, Any] = {"id": index, **times, "text": segment.text}
    if segment.speaker:
        described["speaker"] = segment.speaker
    if lists_words:
        described["words"] = [
            {
                "word": word.text,
                "start": round(word.start_s, 3),
                "end": round(word.end_s, 3),
                "probability": word.probability,
            }
            for word in segment.words
        ]
    return described


def _refusal(error: HttpError) -> Response:
    """It has no body, because Bazarr would save any as the subtitles, whatever the status."""
    cause = warnings_header((Notice(error.code, error.detail),))[1:-1]
    return Response(None, error.status_code, error.reply_headers | {"x-macaw-error": cause})


API = Api(
    router,
    keyless_paths=lambda settings: PATHS if settings.asr_without_key else (),
    upload_paths=PATHS,
    error_shapes=dict.fromkeys(PATHS, _refusal),
)
