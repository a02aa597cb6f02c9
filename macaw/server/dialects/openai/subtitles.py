"""The fields that shape subtitles, and `POST /v1/subtitles`, which lays out text that has times."""

import asyncio
import json
import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from macaw.batch.formats import MEDIA_TYPES
from macaw.batch.subtitles import SubtitleStyle, to_srt, to_vtt
from macaw.batch.subtitles.style import CHARS_PER_SECOND, LINE_COUNTS, LINE_WIDTHS
from macaw.errors import InvalidInputError, TooLargeError
from macaw.server.common.errors import documented, invalid_field
from macaw.server.common.limits import too_large
from macaw.server.common.runtime import Runtime
from macaw.server.common.uploads import KeyId
from macaw.text.languages import parse_language
from macaw.text.lines import one_line
from macaw.text.spacing import spaced
from macaw.text.transcript import Segment
from macaw.text.words import Word, text_of

PATH = "/v1/subtitles"
MAX_BODY_BYTES = 4 << 20
_MAX_VALUES = 400_000
_MAX_TEXT_CHARS = 500_000
_Seconds = Annotated[float, Field(ge=0, le=10**7)]
_REFUSALS = {
    400: "A field is wrong",
    413: "The body is past 4 MiB",
    429: "Too many uploads at once; see Retry-After",
}
_EXAMPLE = {"segments": [{"text": "Good morning.", "start": 0.5, "end": 2.0}]}

router = APIRouter(tags=["Audio"])


def _any_case(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


class SubtitleFields(BaseModel):
    max_line_width: int = Field(
        SubtitleStyle.max_line_width,
        ge=LINE_WIDTHS[0],
        le=LINE_WIDTHS[1],
        description="Of a subtitle's line, in columns",
    )
    max_line_count: int = Field(
        SubtitleStyle.max_line_count,
        ge=LINE_COUNTS[0],
        le=LINE_COUNTS[1],
        description="Of a subtitle",
    )
    max_chars_per_second: float = Field(
        SubtitleStyle.max_chars_per_second,
        ge=CHARS_PER_SECOND[0],
        le=CHARS_PER_SECOND[1],
        description="The reading speed that subtitles aim for",
    )
    speaker_labels: Annotated[Literal["every_cue", "changes"], BeforeValidator(_any_case)] = Field(
        "every_cue", description="`changes` names a speaker only in the subtitle where they begin"
    )

    def style(self) -> SubtitleStyle:
        given = self.model_fields_set & SubtitleFields.model_fields.keys()
        return SubtitleStyle.of({name: getattr(self, name) for name in given})


STYLE_PARAMETERS = [
    {"name": name, "in": "query", "schema": schema}
    for name, schema in SubtitleFields.model_json_schema()["properties"].items()
]
"""For OpenAPI, on a route that takes the fields in its query."""


class _Word(BaseModel):
    word: str
    start: _Seconds
    end: _Seconds


class _Segment(BaseModel):
    text: str = ""
    start: _Seconds
    end: _Seconds
    speaker: str | None = Field(None, max_length=200)
    language: str | None = None
    words: list[Any] | None = Field(None, description="Each with `word`, `start` and `end`")


class _Body(SubtitleFields):
    segments: list[Any] = Field(
        description="Each with `text`, `start` and `end`, and any `speaker`, `language` and `words`"
    )
    response_format: Literal["srt", "vtt"] = "srt"
    voice_tags: bool = Field(False, description="In `vtt`, a speaker is markup and not text")
    duration: _Seconds | None = Field(None, description="No subtitle stays beyond this time")


@router.post(
    PATH,
    response_class=Response,
    responses={200: {"content": {"text/plain": {}, "text/vtt": {}}}, **documented(_REFUSALS)},
    openapi_extra={
        "requestBody": {
            "required": True,
            "content": {
                "application/json": {"schema": _Body.model_json_schema(), "example": _EXAMPLE}
            },
        }
    },
)
async def make_subtitles(request: Request, key_id: KeyId) -> Response:
    """Lay out text that already has times, such as a corrected or a live transcript."""
    with Runtime.of(request).uploads.take(key_id):
        data = bytearray()
        async for chunk in request.stream():
            data += chunk
            if len(data) > MAX_BODY_BYTES:
                raise too_large(MAX_BODY_BYTES)
        try:
            return await asyncio.to_thread(_answer, data)
        except ValidationError as error:
            raise invalid_field(error.errors()[0]) from None


def _answer(data: bytearray) -> Response:
    """Each call into a library is kept short, because it holds the interpreter's lock."""
    if data.count(b",") > _MAX_VALUES:
        raise TooLargeError(f"the body may hold at most {_MAX_VALUES:,} values")
    try:
        given = json.loads(data, object_hook=lambda each: each, parse_int=lambda each: float(each))
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"the body must be JSON: {error}", "invalid_json") from None
    body = _Body.model_validate(given)
    segments = [_segment(_Segment.model_validate(each)) for each in body.segments]
    if sum(len(text_of(each.words) or each.text) for each in segments) > _MAX_TEXT_CHARS:
        raise TooLargeError(f"the text is longer than {_MAX_TEXT_CHARS:,} characters")
    style, duration_s = body.style(), body.duration or math.inf
    if body.response_format == "srt":
        text = to_srt(segments, style, duration_s)
    else:
        text = to_vtt(segments, body.voice_tags, style, duration_s)
    return Response(text, media_type=MEDIA_TYPES[body.response_format])


def _segment(given: _Segment) -> Segment:
    timed = [_Word.model_validate(each) for each in given.words or ()]
    if given.end < given.start or any(each.end < each.start for each in timed):
        message = f"segments: at {given.start:g} s, a segment or a word ends before it starts"
        raise InvalidInputError(message, "invalid_value", "segments")
    text, words, earliest_s = one_line(given.text), [], 0.0
    for spelled, word in zip(_spellings(timed, text), timed, strict=True):
        earliest_s = max(earliest_s, word.start)
        words.append(Word(spelled, earliest_s, max(earliest_s, word.end), 1))
    speaker = " ".join(one_line(given.speaker or "").split()) or None
    language = parse_language(given.language)
    return Segment(given.start, given.end, text, tuple(words), speaker=speaker, language=language)


def _spellings(words: Sequence[_Word], text: str) -> Iterator[str]:
    """Words come without their spaces. The text shows where those are, if it has the same words."""
    bare = [one_line(each.word).strip() for each in words]
    if "".join("".join(bare).split()) != "".join(text.split()):
        yield from spaced(bare)
        return
    at = 0
    for word in bare:
        start = at
        for letter in "".join(word.split()):
            at = text.index(letter, at) + 1
        yield text[start:at]
