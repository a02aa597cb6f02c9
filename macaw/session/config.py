"""The settings of `session.configure`, and the rules that each value must meet."""

import difflib
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Annotated, Any, Literal, Protocol, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PrivateAttr,
    StringConstraints,
    ValidationError,
    model_validator,
)

from macaw.audio import InputFormat
from macaw.audio.codecs import OPUS_RATE
from macaw.engine import Expectation, Guide, PhraseList, ValueKind
from macaw.errors import InvalidInputError
from macaw.protocol.labels import MAX_SPEAKERS
from macaw.text.examples import parse_examples
from macaw.text.expected.options import in_region, parse_expect, source_of
from macaw.text.languages import (
    parse_language,
    parse_languages,
    parse_region,
    parse_script,
    subtags_of,
)
from macaw.text.lines import MAX_TAG_CHARS, TAG_PATTERN, one_line
from macaw.text.options import TextOptions, parse_redact, parse_replace
from macaw.text.phrases import hot_word_list
from macaw.vad import Sensitivity, VADConfig
from macaw.vad.config import MAX_SPEECH_MS

MAX_NAME_CHARS = 128
MAX_TURN_SILENCE_MS = 60_000
MAX_PARTICIPANT_LANGUAGES = 1000
MAX_REFERENCES = 16
MAX_RECENT_FINALS = 100
DAY_MS = 86_400_000


def check_name(name: object, param: str = "participant_id") -> str:
    if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME_CHARS or one_line(name) != name:
        raise InvalidInputError(
            f"{param} must be text of 1 to {MAX_NAME_CHARS} printable characters", param=param
        )
    return name


def _lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a whole number")
    return value


def _language_tag(tag: str | None) -> str:
    return "-".join(
        filter(None, (parse_language(tag) or "auto", parse_script(tag), parse_region(tag)))
    )


def _expectation(value: object) -> Expectation | None:
    if not isinstance(value, str | list | tuple | dict | Guide):
        raise ValueError('must be a list of phrases, "digits", or an object')
    return parse_expect(value, is_on_event_loop=True) or None


def _with_subtags(changes: Mapping[str, Any]) -> Mapping[str, Any]:
    """A tag such as `zh-TW` sets the script and the region too. One without them unsets them."""
    if not {"language", "languages"} & changes.keys():
        return changes
    listed = changes.get("languages")
    tags = [changes.get("language"), *(listed if isinstance(listed, list | tuple) else ())]
    return {**subtags_of([tag for tag in tags if isinstance(tag, str)]), **changes}


AnyCase = BeforeValidator(_lower_case)
_Whole = Annotated[int, BeforeValidator(_refuse_boolean)]
_Name = Annotated[str, BeforeValidator(check_name)]
_LanguageTag = Annotated[str | None, AfterValidator(_language_tag)]
_Text = Annotated[str, StringConstraints(strip_whitespace=True)]


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A copy with those of `changes` that are its own. Null brings back a default."""
        # Long lists are slow to tidy, so those that stay as they are skip validation.
        kept = {k: v for k, v in self if isinstance(v, PhraseList) and k not in changes}
        merged = {k: changes.get(k, v) for k, v in self if k not in kept}
        try:
            checked = self.model_validate({k: v for k, v in merged.items() if v is not None})
            return checked.model_copy(update=kept)
        except ValidationError as error:
            problem = error.errors()[0]
            name = str(problem["loc"][0]) if problem["loc"] else None
            message = problem["msg"].removeprefix("Value error, ")
            raise InvalidInputError(
                f"{name}: {message}" if name else message, "invalid_setting", name
            ) from None


class InputConfig(_Settings):
    """What each client has for itself: how its audio is encoded, and its name for the call."""

    input_sample_rate: Annotated[_Whole, Field(ge=8_000, le=192_000)] = 16_000
    input_encoding: Annotated[
        Literal["pcm_s16le", "pcm_f32le", "mulaw", "alaw", "opus", "ogg_opus", "webm_opus"],
        AnyCase,
    ] = "pcm_s16le"
    input_channels: Annotated[_Whole, Field(ge=1)] = 1
    channel_participants: tuple[_Name, ...] | None = None
    tag: Annotated[str, Field(max_length=MAX_TAG_CHARS, pattern=TAG_PATTERN)] | None = None

    @model_validator(mode="after")
    def _one_participant_a_channel(self) -> Self:
        names = self.channel_participants
        if names and not len(set(names)) == len(names) == self.input_channels:
            raise ValueError(
                "channel_participants needs one distinct id for each of the "
                f"{self.input_channels} input_channels"
            )
        return self

    @model_validator(mode="after")
    def _opus_is_mono_or_stereo(self) -> Self:
        if self.format.is_compressed and self.input_channels > 2:
            raise ValueError("live Opus must be mono or stereo")
        return self

    @property
    def format(self) -> InputFormat:
        named = InputFormat(self.input_sample_rate, self.input_encoding, self.input_channels)
        return replace(named, sample_rate=OPUS_RATE) if named.is_compressed else named


class Asker(Protocol):
    """The client that set `expect`."""

    id: int
    holds_key: bool

    @property
    def is_listener(self) -> bool: ...


class SessionConfig(_Settings):
    """What all clients of a session share."""

    model: _Text = ""
    partial_model: _Text | None = None
    vad_sensitivity: Annotated[Sensitivity, AnyCase] = Sensitivity.NORMAL
    hot_words: Annotated[tuple[str, ...], AfterValidator(hot_word_list)] = ()
    examples: Annotated[Any, AfterValidator(parse_examples)] = None
    expect: Annotated[Any, AfterValidator(_expectation), PlainSerializer(source_of)] = None
    reveal_match: bool = False
    prompt: _Text | None = None
    language: Annotated[str | None, AfterValidator(parse_language)] = None
    languages: Annotated[tuple[str, ...], AfterValidator(parse_languages)] = ()
    participant_languages: Annotated[
        dict[_Name, _LanguageTag], Field(max_length=MAX_PARTICIPANT_LANGUAGES)
    ] = {}
    script: Literal["Hans", "Hant", "Cyrl", "Latn"] | None = None
    region: Annotated[str, StringConstraints(to_upper=True, pattern="^[A-Za-z]{2}$")] | None = None
    smart_format: bool = False
    numerals: bool = False
    redact: Annotated[tuple[str, ...], BeforeValidator(parse_redact)] = ()
    replace: Annotated[dict[str, str], BeforeValidator(parse_replace)] = {}
    profanity_filter: bool = False
    enable_partial_transcripts: bool = True
    word_timestamps: bool = False
    diarize: bool = False
    speaker_count: Annotated[_Whole, Field(ge=1, le=MAX_SPEAKERS)] | None = None
    commit_strategy: Annotated[Literal["vad", "semantic", "manual"], AnyCase] = "vad"
    turn_eagerness: Annotated[Literal["low", "medium", "high"], AnyCase] = "medium"
    turn_end_threshold: Annotated[float, Field(gt=0, le=1, strict=True)] | None = None
    max_turn_silence_ms: Annotated[_Whole, Field(ge=0, le=MAX_TURN_SILENCE_MS)] = 2000
    min_speech_duration_ms: Annotated[_Whole, Field(ge=0, le=10_000)] = 250
    min_silence_duration_ms: Annotated[_Whole, Field(ge=0, le=MAX_SPEECH_MS)] = 300
    max_speech_duration_ms: Annotated[_Whole, Field(ge=500, le=MAX_SPEECH_MS)] = MAX_SPEECH_MS
    silence_timeout_ms: Annotated[_Whole, Field(ge=1, le=DAY_MS)] = 30_000
    hold_timeout_ms: Annotated[_Whole, Field(ge=1, le=DAY_MS)] = 300_000
    audio_timeout_ms: Annotated[_Whole, Field(ge=500, le=DAY_MS)] = 3000
    cancel_echo: bool = True
    reference_participants: Annotated[tuple[_Name, ...], Field(max_length=MAX_REFERENCES)] = ()
    detect_dtmf: bool = False
    recent_finals: Annotated[_Whole, Field(ge=0, le=MAX_RECENT_FINALS)] = 0
    announce_participants: bool = False
    multi_speaker_filter: dict[str, Any] = {}
    _asker: Asker | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _minimum_under_maximum(self) -> Self:
        if self.min_speech_duration_ms >= self.max_speech_duration_ms:
            raise ValueError("min_speech_duration_ms must be under max_speech_duration_ms")
        return self

    @model_validator(mode="after")
    def _references_have_a_use(self) -> Self:
        if self.reference_participants and not self.cancel_echo:
            raise ValueError("reference_participants needs cancel_echo")
        return self

    def changed(self, changes: Mapping[str, Any]) -> Self:
        config = super().changed(_with_subtags(changes))
        config._asker = None if "expect" in changes else self._asker
        return config

    def asked_by(self, client: Asker) -> Self:
        config = self.model_copy()
        config._asker = client if self.expect else None
        return config

    @property
    def match_revealed_to(self) -> int | None:
        """The id of the one client that gets `match` in the clear."""
        asker = self._asker if self.reveal_match else None
        return asker.id if asker and asker.holds_key and not asker.is_listener else None

    @property
    def expectation(self) -> Expectation:
        return in_region(self.expect, self.region)

    @property
    def awaited_value(self) -> ValueKind | None:
        """The value that keeps a turn open until it is whole."""
        expect = self.expectation
        if self.commit_strategy == "manual" or not isinstance(expect, ValueKind):
            return None
        return expect if expect.has_known_end else None

    @property
    def may_resume_turns(self) -> bool:
        """A pause that VAD has found need not be the end of a turn."""
        return self.commit_strategy == "semantic" or self.awaited_value is not None

    def for_participant(self, participant_id: str, socket_language: str | None) -> Self:
        """With their own language: the listed one, or else the one that their socket gave."""
        tag = self.participant_languages.get(participant_id) or socket_language
        return self if tag is None else self.changed({"language": tag})

    @property
    def text(self) -> TextOptions:
        return TextOptions(
            **{field.name: getattr(self, field.name) for field in fields(TextOptions)}
        )

    @property
    def models(self) -> set[str]:
        return {self.model, self.partial_model or self.model}

    @property
    def vad(self) -> VADConfig:
        silence_ms = self.min_silence_duration_ms
        if self.commit_strategy == "semantic":
            silence_ms = min(silence_ms, self.max_turn_silence_ms)
        return VADConfig(
            self.vad_sensitivity,
            self.min_speech_duration_ms,
            silence_ms,
            self.max_speech_duration_ms,
        )


SETTING_NAMES = (*SessionConfig.model_fields, *InputConfig.model_fields)


def refuse_unknown_settings(changes: Mapping[str, Any]) -> None:
    for name in changes:
        if name not in SETTING_NAMES:
            name = name[:MAX_NAME_CHARS]
            near = difflib.get_close_matches(name, SETTING_NAMES, n=1)
            hint = f"; did you mean {near[0]!r}?" if near else ""
            raise InvalidInputError(f"unknown setting {name!r}{hint}", "invalid_setting", name)
