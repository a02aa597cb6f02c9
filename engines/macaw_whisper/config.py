"""A manifest's `engine_config`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from macaw.engine import MAX_BATCH_SIZE, read_config

_COMPUTE_TYPES = "int8 int8_float32 int8_float16 int8_bfloat16 int16 float16 bfloat16 float32"
_CHOICES: dict[str, Sequence[object]] = {
    "device": ("auto", "cpu", "cuda"),
    "compute_type": ("auto", *_COMPUTE_TYPES.split()),
    "beam_size": range(1, 17),
    "batch_size": ("auto", *range(1, MAX_BATCH_SIZE + 1)),
    "short_window": (True, False),
    "vad_filter": (False,),
}


@dataclass(frozen=True)
class Config:
    device: str = "auto"
    compute_type: str = "auto"
    beam_size: int = 1
    batch_size: int | Literal["auto"] = "auto"
    short_window: bool = False
    vad_filter: bool = False

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> "Config":
        return cls(**read_config(values, **_CHOICES))
