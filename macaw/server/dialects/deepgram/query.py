"""Deepgram's query parameters: which are honoured, which are refused, and what they ask for."""

import dataclasses
import re
from typing import Annotated, Any, Literal, Self, get_origin

from pydantic import BaseModel, Field, ValidationError, model_validator
from starlette.datastructures import QueryParams

from macaw.audio import Encoding
from macaw.errors import InvalidInputError, UnknownModelError
from macaw.models.catalog import Catalog
from macaw.models.manifest import Manifest
from macaw.server.common.errors import invalid_field
from macaw.session.config import AnyCase
from macaw.text.languages import parse_language
from macaw.text.lines import MAX_TAG_CHARS, one_line
from macaw.text.options import TextOptions, parse_redact, parse_replace

MAX_EXTRA_CHARS = 2048
# Whoever sends one of these relies on it, so to ignore it would do harm.
REFUSED = {
    "callback": "only a file has a callback; read the socket instead",
    **dict.fromkeys(
        (
            "search",
            "dictation",
            "detect_entities",
            "summarize",
            "sentiment",
            "topics",
            "custom_topic",
            "intents",
            "custom_intent",
        ),
        "Macaw only transcribes",
    ),
}
RAW_ENCODINGS: dict[str, Encoding] = {
    "linear16": "pcm_s16le",
    "linear32": "pcm_f32le",
    "mulaw": "mulaw",
    "alaw": "alaw",
}
_REDACT_NAMES = {
    "true": "numbers",
    "phone_number": "phone",
    "email_address": "email",
    "dob": "date",
    **dict.fromkeys(("credit_card", "credit_card_expiration", "cvv"), "card"),
}
_MODEL_ALIAS = re.compile(
    r"(nova|flux|enhanced|base|general|meeting|phonecall|finance|conversationalai|voicemail|video)"
    r"(-[\w.-]+)?|whisper(-large)?"
)
_BOOSTED = re.compile(r"(.*):\s*([-+]?(?:\d+(?:\.\d*)?|\.\d+))", re.DOTALL)


class Query(BaseModel):
    """What all three routes take."""

    model: str = Field("", description="A name from /v1/models; Deepgram's mean the default")
    language: str = Field("", description="English unless given; `multi` detects")
    detect_language: list[str] = Field([], description="`true`, or each language to choose from")
    language_hint: list[str] = Field([], description="Each language that detection may choose")
    keyterm: list[str] = Field([], description="Each phrase to favour")
    keywords: list[str] = Field([], description="As `keyterm`; a `:boost` is dropped")
    numerals: bool = Field(False, description="Write every number in figures")
    redact: list[str] = Field([], description="Each kind to mask, such as `pci` or `numbers`")
    replace: list[str] = Field([], description="Each `PHRASE:NEW`; without `:NEW` it is deleted")
    profanity_filter: bool = Field(False, description="Mask swear words")
    encoding: Annotated[str, AnyCase] = Field("", description="Of audio without a header")
    sample_rate: int | None = Field(None, ge=8000, le=192_000, description="Of raw audio")
    channels: int = Field(1, ge=1, le=255, description="Of raw audio")
    tag: list[str] = Field([], description="Repeated in the log, and in a file's metadata")
    extra: list[str] = Field([], description="`KEY:VALUE`, repeated in the same places")

    @classmethod
    def parse(cls, params: QueryParams) -> Self:
        """Unknown parameters are ignored, as newer clients send more, and so are empty ones."""
        given: dict[str, list[str]] = {}
        for name, text in params.multi_items():
            if text := text.strip():
                given.setdefault(name.lower().removesuffix("[]"), []).append(text)
        for name, reason in REFUSED.items():
            is_asked = any(text.lower() != "false" for text in given.get(name, ()))
            if is_asked and name not in cls.model_fields:
                message = f"{name} is not supported: {reason}"
                raise InvalidInputError(message, "unsupported_parameter", name)
        return cls.checked(
            {
                name: given[name] if get_origin(field.annotation) is list else given[name][-1]
                for name, field in cls.model_fields.items()
                if name in given
            }
        )

    @classmethod
    def checked(cls, values: dict[str, Any]) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problem = error.errors()[0]
            raise invalid_field({**problem, "loc": problem["loc"][:1] or ("query",)}) from None

    def manifest(self, catalog: Catalog) -> Manifest:
        try:
            return catalog.resolve(self.model)
        except UnknownModelError as error:
            if _MODEL_ALIAS.fullmatch(self.model.lower()):
                return catalog.default
            # Not a 404: clients that show only the status would seem to have the wrong address.
            raise InvalidInputError(error.message, error.code, error.param) from None

    @property
    def joined_tags(self) -> str | None:
        return one_line(", ".join(self.tag))[:MAX_TAG_CHARS] or None

    def log_fields(self, request_id: str) -> dict[str, Any]:
        return {"request_id": request_id, "extra": ", ".join(self.extra)[:MAX_EXTRA_CHARS]}

    @property
    def detects_language(self) -> bool:
        asked = [text for text in self.detect_language if text.lower() != "false"]
        is_open = self.language.lower() in ("multi", "auto") or self.model.endswith("-multi")
        return bool(asked or is_open or (self.language_hint and not self.language))

    def language_tags(self, model: Manifest) -> tuple[str | None, list[str]]:
        """The language, or else those that detection may choose from."""
        if not self.detects_language:
            speaks_english = "en" in (model.capabilities.languages or ("en",))
            return self.language or ("en" if speaks_english else None), []
        named = [text for text in self.detect_language if text.lower() not in ("true", "false")]
        return None, [tag for tag in named + self.language_hint if parse_language(tag)]

    @property
    def text(self) -> TextOptions:
        names = [name.strip().lower() for text in self.redact for name in text.split(",")]
        pairs = (text.partition(":")[::2] for text in self.replace if text.lower() != "false")
        return TextOptions(
            numerals=self.numerals,
            redact=parse_redact([_REDACT_NAMES.get(n, n) for n in names if n not in ("", "false")]),
            replace=parse_replace(dict(pairs)),
            profanity_filter=self.profanity_filter,
        )

    @property
    def hot_words(self) -> list[str]:
        """A keyword with a boost under zero is one to avoid, so it is left out."""
        matches = [(text, _BOOSTED.fullmatch(text)) for text in self.keywords]
        return self.keyterm + [
            match[1] if match else text
            for text, match in matches
            if not match or float(match[2]) >= 0
        ]


class ListenQuery(Query):
    """What `/v1/listen` takes, live and for files."""

    punctuate: bool = Field(False, description="Keep capitals and punctuation")
    smart_format: bool = Field(
        False, description="Write each value one way; implies `punctuate`, `paragraphs`"
    )
    multichannel: bool = Field(False, description="Transcribe each channel by itself")
    cancel_echo: bool = Field(
        True, description="With `multichannel`: leave out what one channel holds of another"
    )
    diarize: bool = Field(False, description="Give each word a `speaker`, from 0, by voice")
    diarize_model: str = Field("", description="Any name does as `diarize`")

    @property
    def text(self) -> TextOptions:
        return dataclasses.replace(super().text, smart_format=self.smart_format)

    @property
    def tells_voices(self) -> bool:
        return self.diarize or self.diarize_model.lower() not in ("", "false")

    @property
    def is_punctuated(self) -> bool:
        return self.punctuate or self.smart_format


class FileQuery(ListenQuery):
    paragraphs: bool = Field(False, description="List paragraphs and their sentences")
    utterances: bool = Field(False, description="List the stretches between pauses")
    utt_split: float = Field(0.8, ge=0, le=3600, description="The pause that ends one, in seconds")
    callback: str = Field("", description="Answer at once, and send the result to this URL later")
    callback_method: Annotated[Literal["post", "put"], AnyCase] = Field(
        "post", description="How the result is sent there"
    )

    @property
    def is_punctuated(self) -> bool:
        return super().is_punctuated or self.paragraphs


class LiveQuery(ListenQuery):
    interim_results: bool = False
    vad_events: bool = False
    endpointing: Annotated[
        Annotated[int, Field(ge=0, le=30_000)] | Literal["true", "false"], AnyCase
    ] = "true"
    utterance_end_ms: int | None = Field(None, ge=0)


class FluxQuery(Query):
    eot_threshold: float = Field(0.7, ge=0.5, le=1)
    eager_eot_threshold: float | None = Field(None, ge=0.3, le=0.9)
    eot_timeout_ms: int = Field(5000, ge=500, le=60_000)

    @model_validator(mode="after")
    def _eager_comes_first(self) -> Self:
        if (self.eager_eot_threshold or 0) > self.eot_threshold:
            raise ValueError("eager_eot_threshold must be at most eot_threshold")
        return self
