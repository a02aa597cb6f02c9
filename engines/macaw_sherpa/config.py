"""A manifest's `engine_config`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from macaw.engine import parse_language, read_config

MAX_HOT_WORD_BOOST = 10


@dataclass(frozen=True)
class Config:
    language: str | None = None
    hot_word_boost: float = 1.5


def parse_config(config: Mapping[str, Any]) -> Config:
    read_config(config, language=(), hot_word_boost=(), device=("auto", "cpu"), vad_filter=(False,))
    return Config(
        _language(config.get("language", "")),
        _boost(config.get("hot_word_boost", Config.hot_word_boost)),
    )


def _language(value: object) -> str | None:
    try:
        # YAML reads Norwegian's code, `no`, as false.
        return parse_language("no" if value is False else str(value))
    except Exception:
        raise ValueError(f'language must be a code such as "en", not {value!r}') from None


def _boost(value: object) -> float:
    try:
        if 0 <= (boost := float(str(value))) <= MAX_HOT_WORD_BOOST:
            return boost
    except ValueError:
        pass
    raise ValueError(
        f"hot_word_boost must be a number from 0 to {MAX_HOT_WORD_BOOST}, not {value!r}"
    )
