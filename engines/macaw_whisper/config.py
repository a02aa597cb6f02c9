"""A manifest's `engine_config`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

_CHOICES = {
    "device": ("auto", "cpu", "cuda"),
    "compute_type": (
        "auto",
        "int8",
        "int8_float32",
        "int8_float16",
        "int8_bfloat16",
        "int16",
        "float16",
        "bfloat16",
        "float32",
    ),
}
_MAX_BEAM_SIZE = 16
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Config:
    device: str = "auto"
    compute_type: str = "auto"
    beam_size: int = 1
    short_window: bool = False
    vad_filter: bool = False

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> "Config":
        known = [field.name for field in fields(cls)]
        parsed = {}
        for key, value in values.items():
            if key not in known:
                raise ValueError(f"unknown key {key!r}; the keys are {', '.join(known)}")
            parsed[key] = _checked(key, _unquoted(value))
        if parsed.get("vad_filter"):
            raise ValueError(
                "vad_filter must be false: Macaw runs voice activity detection itself, "
                "and a second filter would drop speech and shift its times"
            )
        return cls(**parsed)


def _unquoted(value: Any) -> Any:
    """Templates quote every value, numbers and truths too."""
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    return int(text) if text.isdecimal() else _TRUTHS.get(text, text)


def _checked(key: str, value: Any) -> Any:
    if key in _CHOICES:
        valid, wanted = value in _CHOICES[key], f"one of {', '.join(_CHOICES[key])}"
    elif key == "beam_size":
        valid = type(value) is int and 1 <= value <= _MAX_BEAM_SIZE
        wanted = f"a whole number from 1 to {_MAX_BEAM_SIZE}"
    else:
        valid, wanted = isinstance(value, bool), "true or false"
    if not valid:
        raise ValueError(f"{key} must be {wanted}, not {value!r}")
    return value
