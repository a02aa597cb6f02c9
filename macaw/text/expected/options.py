"""The forms of `expect`, and the checks of what a client wrote."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from macaw.errors import InvalidInputError
from macaw.text.expected.grammar import Grammar
from macaw.text.expected.kinds import ALPHABETS, DEFAULT_PAUSE_MS, KINDS, ValueKind
from macaw.text.phrases import answer_list

MAX_LENGTH = 64
MAX_PAUSE_MS = 20_000
_VALUE_KEYS = ("kind", "length", "pattern", "max_pause_ms")

Guide = ValueKind | Grammar
"""What can steer a search for readings. `Grammar` describes the methods that both have."""
Expectation = tuple[str, ...] | Literal["digits"] | Guide


def parse_expect(value: object, is_on_event_loop: bool = False) -> Expectation:
    """None, an empty text and an empty list expect nothing."""
    if isinstance(value, Guide):
        return value
    if isinstance(value, str) and value.strip().lower() == "digits":
        return "digits"
    if value is None or (isinstance(value, str) and not value.strip()):
        return ()
    if isinstance(value, list | tuple) and all(isinstance(each, str) for each in value):
        return answer_list(value)
    if isinstance(value, Mapping) and "kind" in value:
        return _value_kind({key: each for key, each in value.items() if each is not None})
    if isinstance(value, Mapping) and "sentences" in value:
        from macaw.text.expected.templates import parse_grammar  # Workers need no hassil.

        return parse_grammar(value, is_on_event_loop)
    forms = 'a list of phrases, "digits", or an object with `kind` or with `sentences`'
    raise _refusal(f"expect must be {forms}")


def source_of(expect: Expectation | None) -> Any:
    """As a client writes it."""
    return expect.source if isinstance(expect, Guide) else expect


def in_region(expect: Expectation | None, region: str | None) -> Expectation:
    """The region decides how dates, amounts and phone numbers are read."""
    return replace(expect, region=region) if isinstance(expect, ValueKind) else expect or ()


def _value_kind(fields: Mapping[str, Any]) -> ValueKind:
    if unknown := [key for key in fields if key not in _VALUE_KEYS]:
        raise _refusal(f"expect has {unknown[0][:40]!r}; a value has {', '.join(_VALUE_KEYS)}")
    kind, pattern = fields.get("kind"), fields.get("pattern")
    if not isinstance(kind, str) or (kind := kind.strip().lower()) not in KINDS:
        raise _refusal(f"expect.kind must be one of {', '.join(KINDS)}")
    length = _whole_number(fields, "length", 1, MAX_LENGTH)
    if length and kind not in ALPHABETS:
        raise _refusal(f"expect.length is for the kinds {', '.join(ALPHABETS)}, not for {kind}")
    if length and kind == "card" and not 12 <= length <= 19:
        raise _refusal("expect.length of a card must be from 12 to 19")
    if pattern is not None:
        if kind != "code":
            raise _refusal(f"expect.pattern is for the kind code, not for {kind}")
        pattern = re.sub(r"[ -]", "", pattern).upper() if isinstance(pattern, str) else ""
        if not re.fullmatch(f"[A9]{{1,{MAX_LENGTH}}}", pattern):
            raise _refusal(
                f"expect.pattern must be 1 to {MAX_LENGTH} of A (a letter) and 9 (a digit)"
            )
        if length not in (None, len(pattern)):
            raise _refusal(f"expect.length is {length}, but the pattern has {len(pattern)} places")
    pause_ms = _whole_number(fields, "max_pause_ms", 0, MAX_PAUSE_MS)
    value = ValueKind(kind, length, pattern, DEFAULT_PAUSE_MS if pause_ms is None else pause_ms)
    if pause_ms is not None and not value.has_known_end:
        raise _refusal("expect.max_pause_ms needs a card, a phone, a length or a pattern")
    return value


def _whole_number(fields: Mapping[str, Any], name: str, least: int, most: int) -> int | None:
    """A form's parts are text."""
    if (value := fields.get(name)) is None:
        return None
    text = str(value).strip() if isinstance(value, str) or type(value) is int else ""
    if not re.fullmatch(r"[0-9]{1,9}", text) or not least <= int(text) <= most:
        raise _refusal(f"expect.{name} must be a whole number from {least} to {most:,}")
    return int(text)


def _refusal(message: str) -> InvalidInputError:
    return InvalidInputError(message, "invalid_value", "expect")
