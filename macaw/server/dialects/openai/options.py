"""OpenAI's session object, nested or flat, to and from the core's settings."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, ValidationError

from macaw.errors import InvalidInputError
from macaw.session.config import DAY_MS
from macaw.text.options import TEXT_OPTION_NAMES
from macaw.vad import Sensitivity

LOGPROBS = "item.input_audio_transcription.logprobs"
# Clients that name these models commit turns themselves, and never say so.
_MODELS_WITHOUT_VAD = ("gpt-realtime-whisper", "gpt-live-transcribe")
_FLAT_FORMATS = {"pcm16": "audio/pcm", "g711_ulaw": "audio/pcmu", "g711_alaw": "audio/pcma"}
_ENCODINGS = {"audio/pcm": "pcm_s16le", "audio/pcmu": "mulaw", "audio/pcma": "alaw"}
_STRATEGIES = {"server_vad": "vad", "semantic_vad": "semantic"}
_FLAT_NAMES = {
    "input_audio_format": "format",
    "input_audio_transcription": "transcription",
    "input_audio_noise_reduction": "noise_reduction",
    "turn_detection": "turn_detection",
    "include": "include",
}


class _Format(BaseModel):
    type: Literal["audio/pcm", "audio/pcmu", "audio/pcma"] = "audio/pcm"
    rate: int = 24_000


class _Transcription(BaseModel):
    model: str | None = None
    language: str | None = None
    languages: list[str] | None = None
    prompt: str | None = None
    keywords: list[str] | None = None
    examples: list[str] | None = None
    cancel_echo: bool | None = None
    expect: Any = None
    reveal_match: bool | None = None
    tag: str | None = None
    smart_format: bool | None = None
    numerals: bool | None = None
    redact: list[str] | str | None = None
    replace: dict[str, str] | None = None
    profanity_filter: bool | None = None


class _TurnDetection(BaseModel):
    type: Literal["server_vad", "semantic_vad"] = "server_vad"
    threshold: Annotated[float, Field(ge=0, le=1)] = 0.5
    prefix_padding_ms: Annotated[int, Field(ge=0)] = 300
    silence_duration_ms: int = 500
    eagerness: Literal["low", "medium", "high", "auto"] = "auto"


class _NoiseReduction(BaseModel):
    type: Literal["near_field", "far_field"] | None = None


class OpenAIOptions(BaseModel):
    format: _Format = _Format()
    transcription: _Transcription = _Transcription()
    turn_detection: _TurnDetection | None = _TurnDetection()
    noise_reduction: _NoiseReduction | None = None
    include: list[str] = []
    chose_turn_detection: bool = False

    def with_model(self, model: str) -> Self:
        return self.updated({"input_audio_transcription": {"model": model}})

    def updated(self, session: object) -> Self:
        """What is omitted keeps its value, and null clears it."""
        values = self.model_dump()
        changes = _changes_in(session)
        for name, value in changes.items():
            if isinstance(value, dict):
                merged = {**(values[name] or {}), **value}
                values[name] = {key: part for key, part in merged.items() if part is not None}
            elif value is None and name != "turn_detection":
                del values[name]
            else:
                values[name] = value
        values["chose_turn_detection"] |= "turn_detection" in changes
        try:
            options = self.model_validate(values)
        except ValidationError as error:
            problem = error.errors()[0]
            param = ".".join(map(str, problem["loc"]))
            raise InvalidInputError(f"{param}: {problem['msg']}", "invalid_value", param) from None
        if not options.chose_turn_detection:
            is_manual = (options.transcription.model or "").startswith(_MODELS_WITHOUT_VAD)
            options.turn_detection = None if is_manual else _TurnDetection()
        return options

    def core_settings(self) -> dict[str, Any]:
        vad = self.turn_detection or _TurnDetection()
        is_semantic = vad.type == "semantic_vad"
        return {
            "model": self.transcription.model,
            "language": self.transcription.language,
            "languages": self.transcription.languages,
            "prompt": self.transcription.prompt,
            "hot_words": self.transcription.keywords,
            "examples": self.transcription.examples,
            "cancel_echo": self.transcription.cancel_echo,
            "expect": self.transcription.expect,
            "reveal_match": self.transcription.reveal_match,
            "tag": self.transcription.tag,
            **self.transcription.model_dump(include=set(TEXT_OPTION_NAMES)),
            "input_encoding": _ENCODINGS[self.format.type],
            "input_sample_rate": self.format.rate if self.format.type == "audio/pcm" else 8_000,
            "commit_strategy": _STRATEGIES[vad.type] if self.turn_detection else "manual",
            "turn_eagerness": None if vad.eagerness == "auto" else vad.eagerness,
            "vad_sensitivity": min(
                Sensitivity, key=lambda s: abs(s.speech_threshold - vad.threshold)
            ),
            "min_silence_duration_ms": None if is_semantic else vad.silence_duration_ms,
            # These clients take a close for a fault, however long the caller has been silent.
            "hold_timeout_ms": DAY_MS,
        }

    def describe(self, session_id: str, flat: bool) -> dict[str, Any]:
        vad = None
        if self.turn_detection:
            is_semantic = self.turn_detection.type == "semantic_vad"
            unused = {"threshold", "prefix_padding_ms", "silence_duration_ms"}
            vad = self.turn_detection.model_dump(exclude=unused if is_semantic else {"eagerness"})
        parts: dict[str, Any] = {
            "format": self.format.model_dump(
                exclude=None if self.format.type == "audio/pcm" else {"rate"}
            ),
            "transcription": self.transcription.model_dump(exclude_none=True),
            "noise_reduction": self.noise_reduction and self.noise_reduction.model_dump(),
            "turn_detection": vad,
        }
        session = {
            "id": session_id,
            "object": "realtime.transcription_session",
            "include": [LOGPROBS] if LOGPROBS in self.include else None,
        }
        if not flat:
            return session | {"type": "transcription", "audio": {"input": parts}}
        parts["format"] = next(k for k, v in _FLAT_FORMATS.items() if v == self.format.type)
        return session | {
            "modalities": ["text"],
            "client_secret": {"value": "", "expires_at": 0},  # The SDK's type requires one.
            **{flat_name: parts[name] for flat_name, name in _FLAT_NAMES.items() if name in parts},
        }


def named_settings(session: object) -> dict[str, Any]:
    """The core's settings that `session` itself names, without any of OpenAI's defaults."""
    options, given = OpenAIOptions().updated(session), _changes_in(session)
    audio_format, vad = (
        {name: value for name, value in (given.get(part) or {}).items() if value is not None}
        for part in ("format", "turn_detection")
    )
    is_named = {
        "input_encoding": "type" in audio_format,
        "input_sample_rate": "rate" in audio_format or options.format.type != "audio/pcm",
        "commit_strategy": "turn_detection" in given,
        "vad_sensitivity": "threshold" in vad,
        "min_silence_duration_ms": "silence_duration_ms" in vad,
        "turn_eagerness": "eagerness" in vad,
        "hold_timeout_ms": False,
    }
    settings = options.core_settings().items()
    return {name: value for name, value in settings if is_named.get(name, value is not None)}


def is_flat(session: Mapping[str, Any]) -> bool:
    return any(name in session for name in _FLAT_NAMES if name != "include")


def _changes_in(session: object) -> dict[str, Any]:
    session = _object(session, "session")
    nested = _object(_object(session.get("audio"), "audio").get("input"), "audio.input")
    for name in (*TEXT_OPTION_NAMES, "examples", "expect", "reveal_match"):
        if any(name in part for part in (session, session.get("audio") or {}, nested)):
            raise InvalidInputError(
                f"{name} belongs in the transcription object", "invalid_value", name
            )
    changes = {name: session[flat] for flat, name in _FLAT_NAMES.items() if flat in session}
    changes |= {name: nested[name] for name in _FLAT_NAMES.values() if name in nested}
    if isinstance(kind := changes.get("format"), str):
        changes["format"] = {"type": _FLAT_FORMATS.get(kind, kind)}
    if isinstance(changes.get("include"), dict):
        raise InvalidInputError("include must be a list", "invalid_value", "include")
    return changes


def _object(value: object, param: str) -> dict[str, Any]:
    if value is not None and not isinstance(value, dict):
        raise InvalidInputError(f"{param} must be an object", "invalid_value", param)
    return value or {}
