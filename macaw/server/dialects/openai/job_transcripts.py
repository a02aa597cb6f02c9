"""`/v1/jobs/{id}/transcript`: a job's transcript in the form in which a person corrects it."""

import asyncio
import json
from typing import Annotated, Any, Self

from fastapi import APIRouter, Header, Query, Request, Response
from pydantic import AfterValidator, BaseModel, Field, ValidationError, model_validator

from macaw.errors import InvalidInputError, TooLargeError
from macaw.jobs.job import Job, Json, StaleRevisionError
from macaw.server.common.errors import HttpError, documented, invalid_field
from macaw.server.common.runtime import Runtime
from macaw.server.common.uploads import KeyId, read_short_body
from macaw.text.corrections import Line
from macaw.text.lines import one_line
from macaw.text.transcript import Segment, Transcript
from macaw.text.words import Word

PATH = "/v1/jobs/{id}/transcript"
# Room for about ten hours of speech with all its words, and far more without them.
MAX_BODY_BYTES = 16 << 20
MAX_VALUES = 600_000
_MAX_LINE_CHARS = 5000
_MAX_NAME_CHARS = 128
_REFUSALS = {
    400: "A parameter or a segment is wrong",
    404: "This key has no such job",
    409: "It is not done",
    503: "The server cannot use its store of jobs",
}
_CORRECTION_REFUSALS = {
    412: "The transcript has been changed since that revision",
    413: "The body is too large",
    428: "If-Match is missing",
    429: "Too many uploads are arriving",
}

router = APIRouter(tags=["Jobs"], responses=documented(_REFUSALS))


def _tidy(text: str) -> str:
    return " ".join(one_line(text).split())


_Seconds = Annotated[float, Field(ge=0, le=1e7, allow_inf_nan=False)]


class _Span(BaseModel):
    start: _Seconds
    end: _Seconds

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"ends at {self.end:g} s, before it starts at {self.start:g} s")
        return self


class EditableWord(_Span):
    word: str = Field(max_length=_MAX_LINE_CHARS, description="With its leading space, if any")
    probability: float = Field(1, ge=0, le=1)


class EditableSegment(_Span):
    text: Annotated[str, Field(max_length=_MAX_LINE_CHARS), AfterValidator(_tidy)]
    speaker: Annotated[str, Field(max_length=_MAX_NAME_CHARS), AfterValidator(_tidy)] | None = None
    channel: int = Field(0, ge=0, le=1000)
    words: list[EditableWord] | None = Field(
        None,
        max_length=_MAX_LINE_CHARS,
        description="Where `text` gets its times; by default, the words that lay in this span",
    )

    @model_validator(mode="after")
    def _words_are_in_order(self) -> Self:
        starts_s = [word.start for word in self.words or ()]
        if starts_s != sorted(starts_s):
            raise ValueError(f"the words of the segment at {self.start:g} s are out of order")
        return self

    def line(self) -> Line:
        words = tuple(Word(w.word, w.start, w.end, w.probability) for w in self.words or ())
        speaker = self.speaker or None
        return Line(self.start, self.end, self.text, speaker, self.channel, words or None)


class EditableTranscript(BaseModel):
    revision: int = Field(description="How often it has been corrected. The `ETag` repeats it")
    expires_at: float | None = Field(description="When the job is erased, in seconds since 1970")
    segments: list[EditableSegment]


_REPLY: dict[int | str, Json] = {200: {"model": EditableTranscript}}
_SEGMENTS = {"type": "array", "items": {"$ref": "#/components/schemas/EditableSegment"}}
_SCHEMA = {"type": "object", "required": ["segments"], "properties": {"segments": _SEGMENTS}}
_BODY = {"requestBody": {"required": True, "content": {"application/json": {"schema": _SCHEMA}}}}


@router.get(PATH, responses=_REPLY)
async def get_job_transcript(
    request: Request,
    key_id: KeyId,
    id: str,
    original: Annotated[bool, Query(description="As it was before any correction")] = False,
) -> Response:
    """Give a job's transcript in the form in which it can be corrected."""
    runtime = Runtime.of(request)
    job = await runtime.jobs.get(key_id, id)
    return await _reply(runtime, job, await runtime.jobs.transcript(job, original))


@router.put(PATH, responses=_REPLY | documented(_CORRECTION_REFUSALS), openapi_extra=_BODY)
async def correct_job_transcript(
    request: Request,
    key_id: KeyId,
    id: str,
    if_match: Annotated[str, Header(description="The `ETag` of what was corrected")] = "",
) -> Response:
    """Save corrections, which every format and the search then have. The original stays."""
    runtime = Runtime.of(request)
    with runtime.uploads.take(key_id):
        body = await read_short_body(request, MAX_BODY_BYTES)
        job = await runtime.jobs.get(key_id, id)
        _check_revision(job, if_match)
        lines = await asyncio.to_thread(_lines, body)
        return await _reply(runtime, *await runtime.jobs.correct(key_id, job, lines))


def _check_revision(job: Job, if_match: str) -> None:
    if not if_match:
        message = "send If-Match with the transcript's ETag, so that no other change is lost"
        raise HttpError(428, "if_match_required", message)
    # A proxy that compresses a reply marks its tag as weak.
    tags = {tag.strip().removeprefix("W/").strip('"') for tag in if_match.split(",")}
    if tags.isdisjoint(("*", str(job.revision))):
        raise StaleRevisionError(job.revision)


def _lines(body: bytes) -> list[Line]:
    if sum(map(body.count, b",[{")) > MAX_VALUES:
        raise TooLargeError(f"the body has over {MAX_VALUES:,} values: leave out `words`")
    try:
        # Each call of the hook lets the event loop's thread run.
        given = json.loads(body, object_hook=lambda value: value)
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"the body must be JSON: {error}", "invalid_json") from None
    if not (isinstance(given, dict) and isinstance(given.get("segments"), list)):
        raise InvalidInputError("the body needs a list of segments", "invalid_value", "segments")
    return [_line(*numbered) for numbered in enumerate(given["segments"])]


def _line(index: int, given: Any) -> Line:
    try:
        return EditableSegment.model_validate(given).line()
    except ValidationError as error:
        problem = error.errors()[0]
        raise invalid_field({**problem, "loc": (f"segments[{index}]", *problem["loc"])}) from None


async def _reply(runtime: Runtime, job: Job, transcript: Transcript) -> Response:
    kept_s = runtime.settings.job_retention_days * 86_400
    expires_at = round(job.finished_at + kept_s, 3) if job.finished_at and kept_s else None

    def write() -> str:
        """A segment at a time, since one call for hours of words would stall live calls."""
        head = json.dumps({"revision": job.revision, "expires_at": expires_at})
        parts = (json.dumps(_described(each), ensure_ascii=False) for each in transcript.segments)
        return f'{head[:-1]}, "segments": [{", ".join(parts)}]}}'

    headers = {"etag": f'"{job.revision}"', "cache-control": "no-store"}
    return Response(await asyncio.to_thread(write), headers=headers, media_type="application/json")


def _described(segment: Segment) -> Json:
    return {
        **_times(segment),
        "text": segment.text,
        "speaker": segment.speaker,
        "channel": segment.channel,
        "language": segment.language,
        "words": list(map(_described_word, segment.words)),
    }


def _described_word(word: Word) -> Json:
    described = {"word": word.text, **_times(word), "probability": round(word.probability, 4)}
    if word.entity:
        described["entity"] = {"type": word.entity.type, "value": word.entity.value}
    return described


def _times(part: Segment | Word) -> Json:
    return {"start": round(part.start_s, 4), "end": round(part.end_s, 4)}
