"""`/v2/upload` and `/v2/transcript`. A transcript is a job, under the same id."""

import asyncio
import json
import re
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime, time
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.datastructures import Headers
from starlette.types import Scope

from macaw.batch.storage import store
from macaw.errors import InvalidInputError, TooLargeError
from macaw.jobs.job import Job, JobDialect, Json, NewJob, Selection, UnknownJobError
from macaw.jobs.outbound import allowed_url
from macaw.server.common.errors import HttpError
from macaw.server.common.runtime import Runtime
from macaw.server.common.uploads import KeyId, declared_bytes
from macaw.server.dialects.assemblyai import replies
from macaw.server.dialects.assemblyai.options import TranscriptRequest, read_options
from macaw.server.dialects.assemblyai.replies import STATUSES, TranscriptView

PATHS = UPLOAD_PATH, TRANSCRIPTS = "/v2/upload", "/v2/transcript"
DIALECT = JobDialect(
    "assemblyai",
    read_options,
    lambda job, *_: {"transcript_id": job.id, "status": STATUSES[job.status]},
    refusal_ends_callback=True,
)

_UPLOAD_URL = re.compile(rf".*{UPLOAD_PATH}/([0-9a-f]{{32}})")
_MAX_SEARCHED_PHRASES = 50
_REFUSALS = {
    400: "An option is wrong or cannot be honoured",
    401: "The key is missing or wrong",
    403: "The page's origin is not allowed",
    404: "This key has no such transcript",
    408: "The body stalled",
    409: "The transcript is not completed",
    413: "The file or a list is past a limit",
    429: "The queue or its disk space is full",
    503: "The server cannot take the work now",
}
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_SUBTITLES: dict[int | str, dict[str, Any]] = {200: {"content": {"text/plain": {}}}}


class AssemblyError(BaseModel):
    error: str


router = APIRouter(
    tags=["AssemblyAI"],
    responses={
        code: {"model": AssemblyError, "description": why} for code, why in _REFUSALS.items()
    },
)


def find_keys(scope: Scope) -> Iterator[str]:
    if scope["path"].startswith(PATHS) and (key := Headers(scope=scope).get("authorization")):
        yield key.strip()


def error_reply(error: HttpError) -> Response:
    body = {"error": error.envelope()["error"]["message"]}
    return JSONResponse(body, error.status_code, error.reply_headers)


@router.post(UPLOAD_PATH, openapi_extra={"requestBody": {"required": True, "content": _FILE}})
async def upload_audio(request: Request, key_id: KeyId) -> dict[str, str]:
    """Store a file, whose `upload_url` a transcript then names. That URL cannot be downloaded."""
    runtime = Runtime.of(request)
    with runtime.uploads.take(key_id):
        async with runtime.jobs.spool(key_id, declared_bytes(request)) as spool:
            async for chunk in request.stream():
                await asyncio.to_thread(store, spool.file, chunk, runtime.settings.max_upload_bytes)
            if not spool.file.tell():
                raise InvalidInputError("the body is empty: send the file as the body")
            await runtime.jobs.add_upload(key_id, spool)
    return {"upload_url": f"{request.url.replace(query='')}/{spool.name}"}


@router.post(TRANSCRIPTS)
async def create_transcript(request: Request, key_id: KeyId, body: TranscriptRequest) -> Response:
    """Queue a file for transcription."""
    runtime, stored = Runtime.of(request), body.checked().stored()
    if len(body.prompt) > (limit := runtime.settings.max_text_chars):
        raise TooLargeError(f"prompt is longer than {limit} characters", param="prompt")
    upload = _UPLOAD_URL.fullmatch(body.audio_url)
    if not upload:
        allowed_url(body.audio_url, runtime.settings, "audio_url")
    if body.webhook_url:
        allowed_url(body.webhook_url, runtime.settings, "webhook_url")
    sources = {} if upload else {"url": body.audio_url}
    model = body.manifest(runtime.catalog).name
    new = NewJob(DIALECT.name, model, stored, sources, callback=body.callback())
    job = await runtime.jobs.add(key_id, new, upload[1] if upload else None)
    return await _json(lambda: replies.job_fields(job, stored))


@router.get(TRANSCRIPTS)
async def list_transcripts(
    request: Request,
    key_id: KeyId,
    limit: Annotated[int, Query(ge=1, le=200)] = 10,
    status: Literal["queued", "processing", "completed", "error"] | None = None,
    created_on: date | None = None,
    before_id: str | None = None,
    after_id: str | None = None,
) -> Response:
    """List transcripts, the newest first. `prev_url` leads to older ones."""
    jobs, url = Runtime.of(request).jobs, request.url.remove_query_params(["before_id", "after_id"])
    day_s = datetime.combine(created_on, time(), UTC).timestamp() if created_on else None
    wanted = Selection(
        limit,
        next((own for own, theirs in STATUSES.items() if theirs == status), None),
        older_than=before_id,
        newer_than=after_id,
        created_between=None if day_s is None else (day_s, day_s + 86_400),
        dialect=DIALECT.name,
    )
    found = await jobs.list(key_id, wanted)
    list_url = str(url.replace(query=""))
    items = [replies.list_item(job, await jobs.request(job), list_url) for job in found]
    page = {
        "limit": limit,
        "result_count": len(found),
        "current_url": str(request.url),
        "prev_url": str(url.include_query_params(before_id=found[-1].id)) if found else None,
        "next_url": str(url.include_query_params(after_id=found[0].id)) if found else None,
    }
    return await _json(lambda: {"page_details": page, "transcripts": items})


@router.get(TRANSCRIPTS + "/{id}")
async def get_transcript(request: Request, key_id: KeyId, id: str) -> Response:
    """Give a transcript's status, and its text once it is completed."""
    job = await _job(request, key_id, id)
    if job.status == "done":
        return await _json((await _view(request, job)).whole)
    stored = await Runtime.of(request).jobs.request(job)
    return await _json(lambda: replies.job_fields(job, stored))


@router.get(TRANSCRIPTS + "/{id}/sentences")
async def get_sentences(request: Request, key_id: KeyId, id: str) -> Response:
    """Give a transcript in sentences."""
    return await _json((await _view(request, await _job(request, key_id, id))).sentences)


@router.get(TRANSCRIPTS + "/{id}/paragraphs")
async def get_paragraphs(request: Request, key_id: KeyId, id: str) -> Response:
    """Give a transcript in paragraphs."""
    return await _json((await _view(request, await _job(request, key_id, id))).paragraphs)


@router.get(TRANSCRIPTS + "/{id}/word-search")
async def search_words(request: Request, key_id: KeyId, id: str, words: str) -> Response:
    """Find where words or phrases were said. Commas separate them."""
    if len(phrases := [phrase.strip() for phrase in words.split(",")]) > _MAX_SEARCHED_PHRASES:
        raise InvalidInputError(f"words may have up to {_MAX_SEARCHED_PHRASES} entries")
    view = await _view(request, await _job(request, key_id, id))
    return await _json(lambda: view.search(phrases))


@router.get(TRANSCRIPTS + "/{id}/{format}", responses=_SUBTITLES)
async def get_subtitles(
    request: Request,
    key_id: KeyId,
    id: str,
    format: Literal["srt", "vtt"],
    chars_per_caption: Annotated[int | None, Query(ge=1)] = None,
) -> Response:
    """Give a transcript as subtitles."""
    view = await _view(request, await _job(request, key_id, id))
    text = await asyncio.to_thread(view.subtitles, format, chars_per_caption)
    return Response(text, media_type="text/plain; charset=utf-8")


@router.delete(TRANSCRIPTS + "/{id}")
async def delete_transcript(request: Request, key_id: KeyId, id: str) -> Response:
    """Cancel a transcript, and erase its audio and its text."""
    job = await Runtime.of(request).jobs.delete(key_id, (await _job(request, key_id, id)).id)
    return await _json(lambda: replies.job_fields(job, {}) | {"text": "Deleted by user."})


async def _job(request: Request, key_id: str, id: str) -> Job:
    job = await Runtime.of(request).jobs.get(key_id, id)
    if job.dialect != DIALECT.name:
        raise UnknownJobError(f"{id} was made through another API: see /v1/jobs/{id}")
    return job


async def _view(request: Request, job: Job) -> TranscriptView:
    jobs = Runtime.of(request).jobs
    transcript, _ = await jobs.result(job)
    return await asyncio.to_thread(TranscriptView, job, await jobs.request(job), transcript)


async def _json(build: Callable[[], Json]) -> Response:
    """Hours of words take a moment, which the event loop does not have."""
    body = await asyncio.to_thread(lambda: json.dumps(build(), separators=(",", ":")))
    return Response(body, media_type="application/json")
