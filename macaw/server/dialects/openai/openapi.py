"""Describes the upload routes, which read their own bodies, to `/docs` and `/openapi.json`."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from macaw.server.common.errors import documented
from macaw.server.dialects.openai.forms import TranslationForm


class Usage(BaseModel):
    type: Literal["duration"]
    seconds: float


class Language(BaseModel):
    code: str


class Logprob(BaseModel):
    token: str
    bytes: list[int]
    logprob: float


class Span(BaseModel):
    start: float = Field(description="Seconds into the file")
    end: float
    speaker: str = Field("", description="A voice or a channel: `A`, `B`... or a known name")


class Word(Span):
    word: str
    found: bool = Field(True, description="In an alignment: whether it was said")


class Passage(Span):
    text: str


class Sentence(Span):
    language: str = Field("", description="The code of the language spoken, such as `en`")


class Segment(Sentence):
    id: int
    seek: int
    text: str
    tokens: list[int]
    temperature: float
    avg_logprob: float
    compression_ratio: float
    no_speech_prob: float


class SpeakerSegment(Sentence):
    type: Literal["transcript.text.segment"]
    id: str
    text: str


class Notice(BaseModel):
    code: str
    message: str


class Entity(BaseModel):
    type: str
    text: str
    value: str
    start: float
    end: float


class Reply(BaseModel, extra="forbid"):
    languages: list[Language] = Field([], description="All that were spoken, the most first")
    match: str | None = Field(None, description="With `expect`: what of it was said, or null")
    match_confidence: float | None = Field(None, description="How likely `match` is to be right")
    slots: dict[str, Any] | None = Field(None, description="With a grammar: each list's value")
    entities: list[Entity] = Field([], description="With `smart_format`: the values in the text")
    unscripted: list[Passage] = Field([], description="In an alignment: what the script lacks")
    warnings: list[Notice] = Field([], description="What was left out or guessed, if anything")


class Json(Reply):
    text: str
    logprobs: list[Logprob] = []
    segments: list[Segment] = []
    words: list[Word] = []
    usage: Usage


class VerboseJson(Reply):
    task: Literal["transcribe", "translate"]
    language: str = Field(description="An English name, such as `english`; empty for silence")
    duration: float
    text: str
    segments: list[Segment] = []
    words: list[Word] = []
    usage: Usage


class DiarizedJson(Reply):
    task: Literal["transcribe"]
    duration: float
    text: str
    segments: list[SpeakerSegment]
    usage: Usage


_FILE = {
    "type": "string",
    "format": "binary",
    "description": "WAV, FLAC, OGG, MP3, M4A, WebM and more, known by content and not by name",
}
SCRIPT = {
    "type": "string",
    "description": "A script to give times to: plain text, SRT or VTT",
    "example": "",  # Or Swagger UI makes up a script, and sends it.
}
REFUSALS = {
    400: "A field is wrong, or the file is not audio",
    404: "No such model; the message lists the known ones",
    408: "The body stalled or trickled",
    413: "The file, its audio or a text field is past a limit",
    422: "The engine failed on this audio, retries included",
    429: "Too many uploads at once; see Retry-After",
    503: "Shutting down, out of disk, or the model cannot load; see Retry-After",
}


def form_fields(form: type[BaseModel]) -> dict[str, Any]:
    """The parts of a multipart body, with its file."""
    fields = form.model_json_schema()["properties"]
    if threshold := fields.get("chunking_strategy[threshold]"):
        threshold["default"] = None  # `vad_sensitivity` decides.
    for field in fields.values():
        if field.get("default") is None:  # Or Swagger UI makes up a value, and sends it.
            field["example"] = ""
    return {"file": _FILE, **fields}


def result_reply(form: type[TranslationForm]) -> dict[str, Any]:
    text = {"schema": {"type": "string"}}
    return {
        "description": "The transcript in `response_format`",
        "model": Json | VerboseJson | DiarizedJson
        if form.task == "transcribe"
        else Json | VerboseJson,
        "content": {"text/plain": text, "text/vtt": text},
        "headers": {"x-macaw-warnings": {"description": "`warnings`, if the body is text", **text}},
    }


def upload_operation(form: type[TranslationForm], **required: dict[str, str]) -> dict[str, Any]:
    """Keyword arguments for the route's decorator."""
    fields = {"file": _FILE, **required, **form_fields(form)}
    schema = {"type": "object", "required": ["file", *required], "properties": fields}
    body = {
        "required": True,
        "description": "A list repeats its part, named with or without `[]`.",
        "content": {"multipart/form-data": {"schema": schema}},
    }
    success = result_reply(form)
    success["description"] += "; with `stream`, server-sent events"
    success["content"]["text/event-stream"] = {}
    return {
        "openapi_extra": {"requestBody": body},
        "responses": {200: success, **documented(REFUSALS)},
    }
