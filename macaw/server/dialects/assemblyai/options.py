"""AssemblyAI's options for a transcript: which are honoured, refused or only warned about."""

import re
from typing import Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from macaw.batch.options import TranscriptionOptions
from macaw.errors import InvalidInputError, UnknownModelError
from macaw.jobs.job import Callback, Json
from macaw.models.catalog import Catalog
from macaw.models.manifest import Manifest
from macaw.protocol.labels import MAX_SPEAKERS
from macaw.text.options import TextOptions, parse_redact, parse_replace
from macaw.text.phrases import hot_word_list

# Whoever sends one of these relies on it. Any other that Macaw lacks only gets a warning.
_REFUSED = {
    "redact_pii_audio": "`macaw redact` makes a redacted copy of a recording",
    "redact_pii_return_unredacted": "Macaw stores no text that it has redacted",
    **dict.fromkeys(("audio_start_from", "audio_end_at"), "send only that part of the file"),
    **dict.fromkeys(
        (
            "auto_chapters",
            "auto_highlights",
            "content_safety",
            "entity_detection",
            "iab_categories",
            "sentiment_analysis",
            "speech_understanding",
            "summarization",
        ),
        "Macaw only transcribes",
    ),
}
_POLICIES = {
    **dict.fromkeys(("credit_card_number", "credit_card_cvv", "credit_card_expiration"), ("card",)),
    **dict.fromkeys(("account_number", "number_sequence"), ("numbers",)),
    **dict.fromkeys(("date", "date_of_birth"), ("date",)),
    "banking_information": ("iban", "numbers"),
    "email_address": ("email",),
    "phone_number": ("phone",),
    "us_social_security_number": ("ssn",),
}
_MODEL_ALIAS = re.compile(r"best|nano|(universal|slam|conformer)(-[\w.-]+)?")
_HEADER_NAME = r"^[A-Za-z0-9_-]{1,100}$"
_HEADER_VALUE = r"^[!-~]([ -~]*[!-~])?$"
_RESERVED_HEADERS = ("host", "connection", "content-", "transfer-", "webhook-")


class Spelling(BaseModel):
    heard: list[str] | str = Field(alias="from")
    to: list[str] | str


class DetectionOptions(BaseModel, extra="allow"):
    expected_languages: list[str] = []


class SpeakerOptions(BaseModel, extra="allow"):
    min_speakers_expected: int | None = Field(None, ge=1, le=MAX_SPEAKERS)
    max_speakers_expected: int | None = Field(None, ge=1)


class TranscriptRequest(BaseModel, extra="allow"):
    audio_url: str = Field(description="An `upload_url`, or a URL for the server to fetch")
    speech_model: str = Field("", description="A name from /v1/models, or one of AssemblyAI's")
    speech_models: list[str] = []
    language_code: str = Field("", description="Detected unless given")
    language_codes: list[str] = []
    language_detection: bool = False
    language_detection_options: DetectionOptions = DetectionOptions()
    punctuate: bool = True
    format_text: bool = True
    multichannel: bool = False
    dual_channel: bool = False
    speaker_labels: bool = False
    speakers_expected: int | None = Field(None, ge=1, le=MAX_SPEAKERS)
    speaker_options: SpeakerOptions = SpeakerOptions()
    keyterms_prompt: list[str] = []
    word_boost: list[str] = []
    prompt: str = ""
    temperature: float = Field(0, ge=0, le=1)
    custom_spelling: list[Spelling] = []
    filter_profanity: bool = False
    redact_pii: bool = False
    redact_pii_policies: list[str] = []
    redact_pii_sub: Literal["hash", "entity_name"] = "hash"
    webhook_url: str = ""
    webhook_auth_header_name: str | None = Field(None, pattern=_HEADER_NAME)
    webhook_auth_header_value: str | None = Field(None, pattern=_HEADER_VALUE, max_length=4000)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, given: Any) -> Any:
        is_object = isinstance(given, dict)
        return {k: v for k, v in given.items() if v is not None} if is_object else given

    def checked(self) -> Self:
        for name, reason in _REFUSED.items():
            if (self.model_extra or {}).get(name):
                message = f"{name} is not supported: {reason}"
                raise InvalidInputError(message, "unsupported_parameter", name)
        if self.redact_pii != bool(self.redact_pii_policies):
            raise InvalidInputError("give both redact_pii and redact_pii_policies, or neither")
        for policy in self.redact_pii_policies:
            if policy not in _POLICIES:
                message = f"cannot redact {policy[:40]!r}: choose from {', '.join(_POLICIES)}"
                raise InvalidInputError(message, "invalid_value", "redact_pii_policies")
        return self

    def manifest(self, catalog: Catalog) -> Manifest:
        name = next(iter(self.speech_models), self.speech_model)
        try:
            return catalog.resolve("" if _MODEL_ALIAS.fullmatch(name[:100]) else name)
        except UnknownModelError as error:
            raise InvalidInputError(error.message, error.code, "speech_model") from None

    def callback(self) -> Callback | None:
        name, value = self.webhook_auth_header_name, self.webhook_auth_header_value
        if bool(name) != bool(value) or (name or "").lower().startswith(_RESERVED_HEADERS):
            message = "give webhook_auth_header_name, such as Authorization, and its value together"
            raise InvalidInputError(message, "invalid_value", "webhook_auth_header_name")
        headers = {name: value} if name and value else {}
        return Callback(self.webhook_url, headers=headers) if self.webhook_url else None

    def stored(self) -> Json:
        """Without what may be a credential, for this outlives the job's end."""
        request = self.model_dump(exclude_unset=True, by_alias=True)
        request.pop("webhook_auth_header_value", None)
        for name in request.keys() & {"audio_url", "webhook_url"}:
            request[name] = re.sub(r"(?s)(?<=//)[^/]*@|[?#].*", "", request[name])
        return request

    @property
    def speaker_count(self) -> int | None:
        least, most = (getattr(self.speaker_options, name) for name in SpeakerOptions.model_fields)
        return self.speakers_expected or (least if least == most else None)

    @property
    def warnings(self) -> list[str]:
        parts = self, self.language_detection_options, self.speaker_options
        names = [
            name for part in parts for name, given in (part.model_extra or {}).items() if given
        ]
        if self.speaker_options.model_fields_set and not self.speaker_count:
            names.append("a range of speakers")
        return [f"{name[:60]} has no effect in Macaw" for name in names]


def read_options(stored: Json, _: Manifest) -> TranscriptionOptions:
    request = TranscriptRequest.model_validate(stored)
    kinds = [kind for policy in request.redact_pii_policies for kind in _POLICIES[policy]]
    spellings = {
        heard: " ".join(_listed(spelling.to))
        for spelling in request.custom_spelling
        for heard in _listed(spelling.heard)
    }
    candidates = request.language_codes + request.language_detection_options.expected_languages
    language = None if request.language_detection else request.language_code.replace("_", "-")
    return TranscriptionOptions(
        response_format="verbose_json",
        prompt=request.prompt,
        temperature=request.temperature,
        hot_words=hot_word_list(request.keyterms_prompt + request.word_boost),
        split_channels=request.multichannel or request.dual_channel,
        diarize=request.speaker_labels,
        speaker_count=request.speaker_count,
        text=TextOptions(
            smart_format=request.format_text,
            redact=parse_redact(kinds),
            replace=parse_replace(spellings),
            profanity_filter=request.filter_profanity,
        ),
    ).with_languages(language, [tag.replace("_", "-") for tag in candidates if tag != "all"])


def _listed(texts: list[str] | str) -> list[str]:
    return [texts] if isinstance(texts, str) else texts
