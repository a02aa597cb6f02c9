"""`POST /v1/listen`: the body is the file, and the options are in the query."""

import asyncio
import hashlib
import json
from typing import Any, BinaryIO

from fastapi import APIRouter, Request, Response

from macaw.audio import InputFormat, wav
from macaw.batch.options import TranscriptionOptions
from macaw.errors import InvalidInputError
from macaw.models.manifest import Manifest
from macaw.server.common.runtime import Runtime
from macaw.server.common.uploads import Upload, store
from macaw.server.dialects.deepgram import replies
from macaw.server.dialects.deepgram.file_results import file_results
from macaw.server.dialects.deepgram.query import RAW_ENCODINGS, FileQuery
from macaw.text.phrases import hot_word_list

PATH = "/v1/listen"
_REFUSALS = {
    400: "An option is wrong or cannot be honoured, or the audio cannot be read",
    408: "The body stalled",
    413: "The file or a list is past a limit",
    422: "The engine could not transcribe the audio",
    429: "Too many uploads are under way",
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
    file, transcriber = upload
    query = FileQuery.parse(request.query_params)
    model = query.manifest(Runtime.of(request).catalog)
    options = _options(query, model)
    metadata = replies.request_metadata(model) | _echoed(query)
    metadata["sha256"] = await _receive(request, file, query)
    transcript = await (await transcriber.open(file, model, options)).run()
    channels = transcript.channel_count if query.multichannel else 1
    metadata |= {"duration": round(transcript.duration_s, 3), "channels": channels}
    metadata |= replies.warnings_field({each.code: each.message for each in transcript.warnings})

    def render() -> str:
        results = file_results(transcript, query, channels)
        return json.dumps({"metadata": metadata, "results": results}, separators=(",", ":"))

    headers = {"dg-request-id": metadata["request_id"]}
    return Response(await asyncio.to_thread(render), headers=headers, media_type="application/json")


def _options(query: FileQuery, model: Manifest) -> TranscriptionOptions:
    return TranscriptionOptions(
        hot_words=hot_word_list(query.hot_words),
        response_format="verbose_json",
        word_timestamps=model.capabilities.word_timestamps,
        split_channels=query.multichannel,
        diarize=query.tells_voices,
        text=query.text,
    ).with_languages(*query.language_tags(model))


def _echoed(query: FileQuery) -> dict[str, Any]:
    extra = dict(pair.partition(":")[::2] for pair in query.extra)
    return {name: value for name, value in (("tags", query.tag), ("extra", extra)) if value}


async def _receive(request: Request, file: BinaryIO, query: FileQuery) -> str:
    """Stores the body, and returns its SHA-256."""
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
    return digest.hexdigest()


def _missing_header(head: bytes, query: FileQuery) -> bytes:
    """Raw samples are stored as a WAV file."""
    if head.lstrip().startswith(b"{") and b'"url"' in head:
        message = "url is not supported: Macaw calls no other host; send the file as the body"
        raise InvalidInputError(message, "unsupported_parameter", "url")
    encoding = RAW_ENCODINGS.get(query.encoding)
    if not (head and encoding and query.sample_rate) or head.startswith(wav.MARKS):
        return b""
    return wav.open_header(InputFormat(query.sample_rate, encoding, query.channels))
