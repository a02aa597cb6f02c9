"""What Twilio sends on a media stream, and the settings that its parameters ask for."""

import contextlib
import json
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Base64Bytes,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic.alias_generators import to_camel

from macaw.errors import InvalidInputError
from macaw.server.common.errors import invalid_field
from macaw.server.common.json_shape import check_json_shape
from macaw.session.config import DAY_MS, InputConfig, SessionConfig, check_name
from macaw.text.lines import MAX_TAG_CHARS, one_line
from macaw.text.lists import split_list

MULAW = "audio/x-mulaw"
SAMPLE_RATE = 8000
Track = Literal["inbound", "outbound"]

_LISTS = ("hot_words", "languages", "expect", "redact", "reference_participants")


class _Part(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, coerce_numbers_to_str=True)


class MediaFormat(_Part):
    encoding: str = MULAW
    sample_rate: int = SAMPLE_RATE
    channels: int = 1

    @model_validator(mode="after")
    def _is_narrowband(self) -> Self:
        if (self.encoding, self.sample_rate, self.channels) != (MULAW, SAMPLE_RATE, 1):
            raise ValueError("only mono mu-law at 8 kHz is supported")
        return self


class Start(_Part):
    call_sid: str
    tracks: list[Track] = Field(["inbound"], min_length=1)
    custom_parameters: dict[str, str] = {}
    media_format: MediaFormat = MediaFormat()

    @property
    def key(self) -> str | None:
        return self.custom_parameters.get("api_key") or self.custom_parameters.get("key")

    def participants(self) -> dict[Track, str]:
        names: dict[Track, str] = {}
        for track in ("inbound", "outbound"):
            param = f"{track}_participant"
            names[track] = check_name(self.custom_parameters.get(param) or track, param)
        if names["inbound"] == names["outbound"]:
            raise InvalidInputError("the two tracks need participants of different names")
        return names

    @property
    def ignored_settings(self) -> list[str]:
        """Those of the audio's format, which Twilio fixes."""
        names = InputConfig.model_fields.keys() - {"tag"}
        return sorted(name for name in names if self.custom_parameters.get(name))

    def settings(self) -> dict[str, Any]:
        """Parameters of other names are the application's own, and so is the common `region`."""
        given = {
            name: _setting(name, text)
            for name, text in self.custom_parameters.items()
            if name in SessionConfig.model_fields and name != "region" and text
        }
        if "reveal_match" in given and _reveals_match(given["reveal_match"]):
            message = "reveal_match: Twilio takes no text, so set it on your own socket in the room"
            raise InvalidInputError(message, "invalid_value", "reveal_match")
        return (
            {
                "multi_speaker_filter": {"name": "pass_through"},  # Both sides count, overlaps too.
                "hold_timeout_ms": DAY_MS,  # Twilio would not open the stream again.
                "tag": one_line(self.custom_parameters.get("tag") or self.call_sid)[:MAX_TAG_CHARS],
                "input_encoding": "mulaw",
                "input_sample_rate": SAMPLE_RATE,
            }
            | given
        )


class Media(_Part):
    track: Track = "inbound"
    timestamp: int | None = Field(None, ge=0, le=2**53)
    """Milliseconds from the start of the stream."""
    payload: Base64Bytes


class Dtmf(_Part):
    track: Annotated[Track, BeforeValidator(lambda name: str(name).removesuffix("_track"))] = (
        "inbound"
    )
    digit: str = Field(pattern="^[0-9A-D*#]$")


class StreamMessage(_Part):
    event: str
    start: Start | None = None
    media: Media | None = None
    dtmf: Dtmf | None = None


def parse(frame: str | bytes) -> StreamMessage:
    check_json_shape(frame if isinstance(frame, str) else frame.decode(errors="replace"))
    try:
        return StreamMessage.model_validate_json(frame)
    except ValidationError as error:
        raise invalid_field(error.errors()[0]) from None


def _reveals_match(text: str) -> bool:
    return SessionConfig().changed({"reveal_match": text}).reveal_match


def _setting(name: str, text: str) -> Any:
    if name == "multi_speaker_filter":
        return {"name": text}
    is_object = name == "replace" or (name == "expect" and text.lstrip().startswith("{"))
    if is_object or name == "turn_end_threshold":  # A session does not take these as text.
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(text) if is_object else float(text)
    is_list = name in _LISTS and (name, text.strip().lower()) != ("expect", "digits")
    return split_list(text, name) if is_list else text
