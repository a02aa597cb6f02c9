"""The body of `POST /v1/jobs`: an upload's fields and a few more, and how a stored one is read."""

import json
import sys
from dataclasses import replace
from typing import BinaryIO, Literal, Self
from urllib.parse import parse_qs

from pydantic import BaseModel, Field, ValidationError
from starlette.requests import Request

from macaw.batch.options import TranscriptionOptions
from macaw.errors import InvalidInputError
from macaw.jobs.job import Json
from macaw.models.manifest import Manifest
from macaw.server.common.errors import invalid_field
from macaw.server.common.multipart import MAX_PARTS, Fields, receive_form
from macaw.server.common.uploads import read_short_body
from macaw.server.dialects.openai.forms import TranscriptionForm, TranslationForm

LABEL = r"^[^\x00-\x1f\x7f-\x9f]*$"
MAX_LABEL_CHARS = 1000


class JobFields(BaseModel):
    url: str = Field("", description="Where to fetch the audio, instead of `file`")
    callback_url: str = Field("", description="Gets the job as JSON when it is done or has failed")
    tag: str = Field(
        "", max_length=MAX_LABEL_CHARS // 2, pattern=LABEL, description="Your own name for the job"
    )
    keep_audio: bool | Literal["unless_redacted"] = Field(
        False, description="Keep the audio for as long as the result"
    )
    translate: bool = Field(False, description="Give English text")

    @classmethod
    def parse(cls, fields: Fields) -> Self:
        given = {name: fields[name][-1].strip() for name in cls.model_fields if fields.get(name)}
        try:
            return cls.model_validate({name: text for name, text in given.items() if text})
        except ValidationError as error:
            problem = error.errors()[0]  # For a union, its place goes on to name a type.
            raise invalid_field({**problem, "loc": problem["loc"][:1]}) from None


async def receive_fields(request: Request, file: BinaryIO, max_file_bytes: int) -> Fields:
    """A job with `url` has no file, so its fields may also come URL-encoded or as JSON."""
    kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if kind not in ("application/json", "application/x-www-form-urlencoded"):
        return await receive_form(request, file, max_file_bytes, needs_file=False)
    body = await read_short_body(request)
    try:
        if kind != "application/json":
            return parse_qs(body.decode(), max_num_fields=MAX_PARTS)
        given = {name: value for name, value in json.loads(body).items() if value is not None}
        fields = {name: _texts(name, value) for name, value in given.items()}
        json.dumps(fields, ensure_ascii=False).encode()  # JSON can spell half a surrogate pair.
    except (ValueError, AttributeError, RecursionError):
        message = "send a form with the audio in a part named 'file', or an object with 'url'"
        raise InvalidInputError(message, param="file") from None
    return fields


def _texts(name: str, value: object) -> list[str]:
    is_parts = isinstance(value, list) and name.startswith(("known_speaker", "keywords"))
    values = value if isinstance(value, list) and is_parts else [value]
    return [each if isinstance(each, str) else json.dumps(each) for each in values]


def form_of(fields: Fields, max_text_chars: int = sys.maxsize) -> TranslationForm:
    """The limit is for new requests only: it may have been lowered since a job was stored."""
    kind = TranslationForm if JobFields.parse(fields).translate else TranscriptionForm
    return kind.parse(fields, max_text_chars)


def read_options(request: Json, _: Manifest) -> TranscriptionOptions:
    """Whatever format is asked for later, the stored transcript has word times."""
    form = form_of(request)
    plain = {"response_format": "verbose_json", "include": [], "timestamp_granularities": []}
    options = form.model_copy(update=plain).options()
    if str(form.response_format) == "diarized_json":
        options = replace(options, response_format="diarized_json")
    return replace(options, diarize=options.diarize or bool(form.known_speaker_names))
