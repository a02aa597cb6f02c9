"""`POST /v1/listen`: the body is the file, and the options are in the query."""

import asyncio
import contextlib
import hashlib
import json
import re
from collections.abc import Callable
from typing import Any, BinaryIO

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse

from macaw.audio import InputFormat, wav
from macaw.batch.options import TranscriptionOptions
from macaw.batch.storage import sha256_of, store
from macaw.errors import InvalidInputError
from macaw.jobs.job import Callback, Job, JobDialect, Json, NewJob
from macaw.jobs.outbound import allowed_url, fetch
from macaw.models.manifest import Manifest
from macaw.server.common.errors import HttpError
from macaw.server.common.request_state import RequestState
from macaw.server.common.runtime import Runtime
from macaw.server.common.uploads import Upload, declared_bytes
from macaw.server.dialects.deepgram import replies
from macaw.server.dialects.deepgram.file_results import file_results
from macaw.server.dialects.deepgram.query import RAW_ENCODINGS, FileQuery
from macaw.text.phrases import hot_word_list
from macaw.text.transcript import Transcript

PATH = "/v1/listen"
_MAX_URL_BODY_BYTES = 1 << 16
_REFUSALS = {
    400: "An option is wrong or cannot be honoured, or the audio cannot be read",
    408: "The body stalled",
    413: "The file or a list is past a limit",
    422: "The engine could not transcribe the audio",
    429: "Too many uploads are under way, or the queue of jobs is full",
    503: "The server cannot take the work now",
}
_OPERATION = {
    "parameters": [
        {"name": name, "in": "query", "description": schema.pop("description"), "schema": schema}
        for name, schema in FileQuery.model_json_schema()["properties"].items()
    ],
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    },
}

router = APIRouter(tags=["Deepgram"])


@router.post(PATH, responses=replies.documented(_REFUSALS), openapi_extra=_OPERATION)
async def listen_to_file(request: Request, upload: Upload) -> Response:
    """Turn a file of speech into text, as Deepgram's clients ask for it."""
    runtime, (file, transcriber) = Runtime.of(request), upload
    query = FileQuery.parse(request.query_params)
    model = query.manifest(runtime.catalog)
    options = _options(query, model)
    metadata = replies.request_metadata(model) | _echoed(query)
    headers = {"dg-request-id": metadata["request_id"]}
    if record := RequestState.of(request).file_record:
        record.fields |= query.log_fields(metadata["request_id"])
    if query.callback.lower() not in ("", "false"):
        await _add_job(request, query, model, metadata)
        return JSONResponse({"request_id": metadata["request_id"]}, headers=headers)
    metadata["sha256"], url = await _receive(request, file, query)
    if url is not None:
        await fetch(url, file, runtime.settings)
        metadata["sha256"] = await asyncio.to_thread(sha256_of, file)
    transcript = await (await transcriber.open(file, model, options)).run()

    def render() -> str:
        return json.dumps(_result(transcript, query, metadata), separators=(",", ":"))

    return Response(await asyncio.to_thread(render), headers=headers, media_type="application/json")


async def _add_job(request: Request, query: FileQuery, model: Manifest, metadata: Json) -> None:
    """The job has the request's id."""
    runtime, key_id = Runtime.of(request), RequestState.of(request).grant.key_id
    _refuse_token(request, "callback")
    allowed_url(query.callback, runtime.settings, "callback")
    async with runtime.jobs.spool(key_id, declared_bytes(request)) as spool:
        metadata["sha256"], url = await _receive(request, spool.file, query)
        kept = query.model_dump(exclude_unset=True, exclude={"callback"})
        new = NewJob(
            DIALECT.name,
            model.name,
            {"query": kept, "metadata": metadata},
            {} if url is None else {"url": url},
            tag=query.joined_tags,
            callback=Callback(query.callback, query.callback_method.upper()),
            id=metadata["request_id"],
        )
        await runtime.jobs.add(key_id, new, spool if url is None else None)


def _callback_body(job: Job, request: Json, load_transcript: Callable[[], Transcript]) -> Json:
    if job.error_code:
        return {
            "err_code": job.error_code.upper(),
            "err_msg": job.error_message,
            "request_id": job.id,
        }
    return _result(load_transcript(), FileQuery.checked(request["query"]), request["metadata"])


DIALECT = JobDialect(
    "deepgram",
    lambda request, model: _options(FileQuery.checked(request["query"]), model),
    _callback_body,
)


def _result(transcript: Transcript, query: FileQuery, metadata: Json) -> Json:
    channels = transcript.channel_count if query.multichannel else 1
    metadata = metadata | {"duration": round(transcript.duration_s, 3), "channels": channels}
    metadata |= replies.warnings_field({each.code: each.message for each in transcript.warnings})
    return {"metadata": metadata, "results": file_results(transcript, query, channels)}


def _refuse_token(request: Request, param: str) -> None:
    if RequestState.of(request).grant.scope:
        message = f"{param} needs the API key itself, and not a temporary token"
        raise HttpError(403, "secret_scope", message, param)


def _options(query: FileQuery, model: Manifest) -> TranscriptionOptions:
    return TranscriptionOptions(
        hot_words=hot_word_list(query.hot_words),
        response_format="verbose_json",
        word_timestamps=model.capabilities.word_timestamps,
        split_channels=query.multichannel,
        cancel_echo=query.cancel_echo,
        diarize=query.tells_voices,
        text=query.text,
        tag=query.joined_tags,
    ).with_languages(*query.language_tags(model))


def _echoed(query: FileQuery) -> dict[str, Any]:
    extra = dict(pair.partition(":")[::2] for pair in query.extra)
    return {name: value for name, value in (("tags", query.tag), ("extra", extra)) if value}


async def _receive(request: Request, file: BinaryIO, query: FileQuery) -> tuple[str, str | None]:
    """Stores the body, and returns its SHA-256. If the body only names a URL, returns that."""
    content_type = request.headers.get("content-type", "").lower()
    if content_type.startswith("multipart/"):
        raise InvalidInputError("send the file as the body, as in: curl --data-binary @audio.wav")
    digest, max_bytes = hashlib.sha256(), Runtime.of(request).settings.max_upload_bytes

    def take(chunk: bytes) -> None:
        if not file.tell():
            store(file, _missing_header(chunk, query), max_bytes)
        digest.update(chunk)
        store(file, chunk, max_bytes)

    head: bytes | None = b""
    async for chunk in request.stream():  # Its last chunk is empty.
        if head is not None:
            head += chunk
            if chunk and len(head) < 64:
                continue
            chunk, head = head, None
        await asyncio.to_thread(take, chunk)  # A slow disk must not stall calls.
    file.seek(0)
    if (url := await asyncio.to_thread(_named_url, file)) is None:
        return digest.hexdigest(), None
    _refuse_token(request, "url")
    file.truncate(0)
    return "", url


def _named_url(file: BinaryIO) -> str | None:
    body = file.read(_MAX_URL_BODY_BYTES)
    file.seek(0)
    if not _is_json(body):
        return None
    with contextlib.suppress(ValueError, KeyError, RecursionError):
        if isinstance(url := json.loads(body)["url"], str):
            return url
    raise InvalidInputError('send the file as the body, or {"url": "https://..."}', param="url")


def _is_json(head: bytes) -> bool:
    """Clients do not all say so in `content-type`."""
    return bool(re.match(rb'\s*\{\s*"\w+"\s*:', head))


def _missing_header(head: bytes, query: FileQuery) -> bytes:
    """Raw samples are stored as a WAV file."""
    encoding = RAW_ENCODINGS.get(query.encoding)
    if (
        not (head and encoding and query.sample_rate)
        or head.startswith(wav.MARKS)
        or _is_json(head)
    ):
        return b""
    return wav.open_header(InputFormat(query.sample_rate, encoding, query.channels))
