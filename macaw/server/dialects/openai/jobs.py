"""`/v1/jobs`: uploads that are answered at once, and transcribed later.

These routes are Macaw's own. They live here because they share the fields and the formats of
OpenAI's uploads.
"""

import asyncio
import hashlib
import json
from dataclasses import replace
from typing import Annotated, BinaryIO, Literal

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.responses import FileResponse
from pydantic import BaseModel, Field

from macaw.batch.formats import MEDIA_TYPES, render, warnings_beside
from macaw.batch.options import ResponseFormat, TranscriptionOptions
from macaw.batch.storage import sha256_of
from macaw.batch.subtitles import SubtitleStyle
from macaw.batch.transcriber import FileTranscriber
from macaw.errors import InvalidInputError
from macaw.jobs.job import Callback, CallbackState, Job, JobDialect, Json, NewJob, Selection, Status
from macaw.server.common.errors import documented
from macaw.server.common.multipart import SCRIPT_PART, Fields
from macaw.server.common.runtime import Runtime
from macaw.server.common.uploads import KeyId, declared_bytes, warnings_header
from macaw.server.dialects.openai import openapi
from macaw.server.dialects.openai.forms import TranscriptionForm
from macaw.server.dialects.openai.job_requests import (
    LABEL,
    MAX_LABEL_CHARS,
    JobFields,
    form_of,
    read_options,
    receive_fields,
)
from macaw.server.dialects.openai.references import with_known_speakers
from macaw.server.dialects.openai.subtitles import STYLE_PARAMETERS, SubtitleFields

PATH = "/v1/jobs"
_Label = Annotated[str | None, Query(max_length=MAX_LABEL_CHARS, pattern=LABEL)]
_NOT_STORED = ("url", "callback_url", "known_speaker_references", SCRIPT_PART)
_REFUSALS = {
    400: "A parameter is wrong",
    404: "This key has no such job",
    503: "The server cannot use its store of jobs",
}
_NEW_JOB_REFUSALS = openapi.REFUSALS | {
    409: "The Idempotency-Key has been used for another request",
    429: "The queue or its disk space is full, or too many uploads are arriving",
}

router = APIRouter(tags=["Jobs"], responses=documented(_REFUSALS))


class JobError(BaseModel):
    code: str
    message: str


class SearchHit(BaseModel):
    start: float = Field(description="Seconds into the file")
    end: float
    text: str = Field(description="What was found, with a few words on either side")


class JobReply(BaseModel):
    id: str
    object: Literal["job"] = "job"
    status: Status
    progress: float = Field(description="From 0 to 1")
    error: JobError | None
    tag: str | None
    idempotency_key: str | None
    model: str
    duration: float | None = Field(description="Of the audio in seconds, once that is known")
    redact: list[str]
    keep_audio: bool
    revision: int = Field(description="How often its transcript has been corrected")
    created_at: float = Field(description="Seconds since 1970")
    started_at: float | None
    finished_at: float | None
    callback: CallbackState | None
    hits: list[SearchHit] = Field(description="With `q`: where it was said")


class JobList(BaseModel):
    object: Literal["list"] = "list"
    data: list[JobReply]
    has_more: bool
    last_id: str | None = Field(description="Give it as `after`, for the next page")


def _reply(job: Job) -> JobReply:
    times = {name: getattr(job, name) for name in ("created_at", "started_at", "finished_at")}
    return JobReply.model_validate(
        vars(job)
        | {name: time_s and round(time_s, 3) for name, time_s in times.items()}
        | {
            "progress": round(job.progress, 4),
            "duration": job.duration_s and round(job.duration_s, 4),
            "error": job.error_code and {"code": job.error_code, "message": job.error_message},
            "hits": [{"start": start, "end": end, "text": text} for start, end, text in job.hits],
        }
    )


def _add_voices(
    options: TranscriptionOptions, voices: Json, transcriber: FileTranscriber
) -> TranscriptionOptions:
    return with_known_speakers(options, voices["names"], voices["clips"], transcriber)


DIALECT = JobDialect("macaw", read_options, lambda job, *_: _reply(job).model_dump(), _add_voices)


def _new_job_body() -> Json:
    fields = openapi.form_fields(TranscriptionForm) | openapi.form_fields(JobFields)
    fields[SCRIPT_PART] = openapi.SCRIPT
    del fields["stream"], fields["progress"], fields["reveal_match"]
    content = {"multipart/form-data": {"schema": {"type": "object", "properties": fields}}}
    return {"requestBody": {"required": True, "content": content}}


@router.post(
    PATH, status_code=202, responses=documented(_NEW_JOB_REFUSALS), openapi_extra=_new_job_body()
)
async def create_job(
    request: Request,
    key_id: KeyId,
    idempotency_key: Annotated[str | None, Header(max_length=255, pattern=LABEL)] = None,
) -> JobReply:
    """Store a file, to be transcribed when there is room. It takes the fields of an upload."""
    runtime = Runtime.of(request)
    # A request that is sent again must find its job, even if the queue has filled since.
    expected_bytes = None if idempotency_key else declared_bytes(request)
    with runtime.uploads.take(key_id):
        async with runtime.jobs.spool(key_id, expected_bytes) as spool:
            fields = await receive_fields(request, spool.file, runtime.settings.max_upload_bytes)
            fields.setdefault("redact", []).extend(request.query_params.getlist("redact"))
            parts = runtime, key_id, fields, spool.file, idempotency_key
            new = await asyncio.to_thread(_new_job, *parts)
            source = None if "url" in new.sources else spool
            return _reply(await runtime.jobs.add(key_id, new, source))


def _new_job(
    runtime: Runtime, key_id: str, fields: Fields, file: BinaryIO, idempotency_key: str | None
) -> NewJob:
    own, form = JobFields.parse(fields), form_of(fields, runtime.settings.max_text_chars)
    if form.reveal_match:
        message = "a job is stored, so it cannot have reveal_match: use an upload"
        raise InvalidInputError(message, "invalid_value", "reveal_match")
    if bool(own.url) == bool(file.read(1)):
        cause = "not both" if own.url else "and there is neither, or the file is empty"
        raise InvalidInputError(f"a job takes a 'file' or a 'url', {cause}", param="file")
    if form.stream or form.progress:
        name = "stream" if form.stream else "progress"
        message = f"{name} does not apply to a job: GET {PATH}/ID shows its progress"
        raise InvalidInputError(message, "unsupported_parameter", name)
    sources: Json = {"url": own.url} if own.url else {}
    if script := fields.get(SCRIPT_PART, [""])[-1]:
        sources["script"] = script
    if form.known_speaker_names or form.known_speaker_references:
        sources["voices"] = {"names": form.known_speaker_names}
        sources["voices"]["clips"] = form.known_speaker_references
    is_redacted = bool(form.redact or runtime.settings_of(key_id).redact)
    return NewJob(
        DIALECT.name,
        runtime.catalog.resolve(form.model).name,
        {name: texts for name, texts in fields.items() if not name.startswith(_NOT_STORED)},
        sources,
        tag=own.tag or None,
        keep_audio=own.keep_audio is True or bool(own.keep_audio and not is_redacted),
        callback=Callback(own.callback_url) if own.callback_url else None,
        idempotency_key=idempotency_key or None,
        request_digest=_digest(fields, file) if idempotency_key else None,
    )


def _digest(fields: Fields, file: BinaryIO) -> str:
    return hashlib.sha256(
        json.dumps([fields, sha256_of(file)], sort_keys=True).encode()
    ).hexdigest()


@router.get(PATH)
async def list_jobs(
    request: Request,
    key_id: KeyId,
    q: Annotated[
        str | None, Query(max_length=MAX_LABEL_CHARS, description="A word or phrase that was said")
    ] = None,
    status: Status | None = None,
    tag: _Label = None,
    idempotency_key: _Label = None,
    after: Annotated[str | None, Query(description="The `last_id` of the page before")] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 20,
) -> JobList:
    """List this key's jobs, the newest first, or search their transcripts."""
    wanted = Selection(limit + 1, status, tag, idempotency_key, q or None, older_than=after)
    found = await Runtime.of(request).jobs.list(key_id, wanted)
    page = list(map(_reply, found[:limit]))
    return JobList(data=page, has_more=len(found) > limit, last_id=page[-1].id if page else None)


@router.get(PATH + "/{id}")
async def get_job(request: Request, key_id: KeyId, id: str) -> JobReply:
    """Show how far a job has got."""
    return _reply(await Runtime.of(request).jobs.get(key_id, id))


@router.get(
    PATH + "/{id}/result",
    response_model=None,
    responses={200: openapi.result_reply(TranscriptionForm), **documented({409: "It is not done"})},
    openapi_extra={"parameters": STYLE_PARAMETERS},
)
async def get_job_result(
    request: Request,
    key_id: KeyId,
    id: str,
    response_format: Annotated[
        ResponseFormat | None, Query(description="By default, the one that the job was made with")
    ] = None,
) -> Response:
    """Give a job's transcript, in any of an upload's formats."""
    jobs = Runtime.of(request).jobs
    job = await jobs.get(key_id, id)
    transcript, options = await jobs.result(job)
    fields = await jobs.request(job) if job.dialect == DIALECT.name else {}
    asked = {name: request.query_params.getlist(name) for name in SubtitleFields.model_fields}
    form = await asyncio.to_thread(form_of, fields | {k: v for k, v in asked.items() if v})
    is_users_text = job.revision or transcript.script
    was_given_speakers = is_users_text and all(each.speaker for each in transcript.segments)
    if response_format == "diarized_json" and not (options.has_speakers or was_given_speakers):
        message = "this job has no speakers: make one with diarize=true or split_channels=true"
        raise InvalidInputError(message, "invalid_value", "response_format")
    response_format = response_format or form.response_format
    usual = ["segment"] if response_format == "json" else ["segment", "word"]
    granularities = form.timestamp_granularities or usual
    options = replace(
        options,
        response_format=response_format,
        word_timestamps="word" in granularities,
        segment_timestamps="segment" in granularities,
        diarize=transcript.is_by_voice,
    )
    options = replace(options, logprobs=bool(form.include) and options.response_format == "json")
    uses_style = options.response_format in ("srt", "vtt") or any(asked.values())
    options = replace(options, subtitles=form.style() if uses_style else SubtitleStyle())
    warnings = warnings_beside(transcript, options)
    return Response(
        await asyncio.to_thread(render, transcript, options),
        headers={"x-macaw-warnings": warnings_header(warnings)} if warnings else None,
        media_type=MEDIA_TYPES[options.response_format],
    )


@router.get(PATH + "/{id}/audio", response_class=FileResponse)
async def get_job_audio(request: Request, key_id: KeyId, id: str) -> Response:
    """Give the audio of a job that was made with `keep_audio`, or a range of its bytes."""
    jobs = Runtime.of(request).jobs
    path = await jobs.kept_audio(await jobs.get(key_id, id))
    return FileResponse(path, media_type="application/octet-stream")


@router.delete(PATH + "/{id}")
async def delete_job(request: Request, key_id: KeyId, id: str) -> JobReply:
    """Cancel a job, and erase its audio and its text."""
    return _reply(await Runtime.of(request).jobs.delete(key_id, id))
