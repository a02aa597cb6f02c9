"""What a caller can ask of the text stages, and the checks of it."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from macaw.errors import InvalidInputError, TooLargeError
from macaw.text.lines import one_line

CHINESE_SCRIPTS = ("Hans", "Hant")
TEXT_OPTION_NAMES = ("smart_format", "numerals", "redact", "replace", "profanity_filter")
MAX_REPLACEMENTS = 1_000
MAX_REPLACEMENT_CHARS = 200
PII_KINDS = ("card", "ssn", "iban", "phone", "email", "date", "numbers")
_KINDS: dict[str, tuple[str, ...]] = {"pci": ("card",), "pii": PII_KINDS}
_KINDS |= {kind: (kind,) for kind in (*PII_KINDS, "aggressive_numbers")}
_MAX_NAMES = 100
_NOT_COVERED = ("name", "person", "address", "location", "phi")


@dataclass(frozen=True)
class TextOptions:
    smart_format: bool = False
    numerals: bool = False
    redact: tuple[str, ...] = ()
    """As `parse_redact` gives it."""
    replace: Mapping[str, str] = field(default_factory=dict)
    profanity_filter: bool = False
    script: str | None = None
    region: str | None = None
    """Of the language tag. It decides how dates, dollars and phone numbers are read."""

    @property
    def chosen(self) -> dict[str, Any]:
        """Those that are on, by their names as session settings and upload fields."""
        return {name: value for name in TEXT_OPTION_NAMES if (value := getattr(self, name))}

    def also_redacting(self, names: Iterable[str]) -> Self:
        return dataclasses.replace(self, redact=tuple(dict.fromkeys((*self.redact, *names))))

    @property
    def rewrites_words(self) -> bool:
        return bool(self.smart_format or self.numerals or self.replace or self.profanity_filter)

    @property
    def changes_text(self) -> bool:
        return self.rewrites_words or bool(self.redact) or self.script in CHINESE_SCRIPTS


def parse_redact(names: object) -> tuple[str, ...]:
    """The names in lower case and without doubles. One that cannot be honoured is refused."""
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or len(names) > _MAX_NAMES:
        raise InvalidInputError('redact must be a list, such as ["pci"]', "invalid_value", "redact")
    tidy: dict[str, None] = {}
    for given in names:
        name = given[:40].strip().lower() if isinstance(given, str) else type(given).__name__
        if name not in _KINDS:
            is_not_covered = any(word in name for word in _NOT_COVERED)
            cause = "names, addresses and health data are not covered; " if is_not_covered else ""
            message = f"cannot redact {name!r}: {cause}choose from {', '.join(_KINDS)}"
            raise InvalidInputError(message, "invalid_value", "redact")
        tidy[name] = None
    return tuple(tidy)


def redacted_kinds(names: Iterable[str]) -> set[str]:
    return {kind for name in names for kind in _KINDS[name]}


def parse_replace(replacements: object) -> dict[str, str]:
    """Each phrase, on one line, with what to write instead."""
    if isinstance(replacements, Mapping) and len(replacements) > MAX_REPLACEMENTS:
        message = (
            f"replace has {len(replacements):,} entries, and the limit is {MAX_REPLACEMENTS:,}"
        )
        raise TooLargeError(message, param="replace")
    if not isinstance(replacements, Mapping):
        raise _bad_replace('must be an object, such as {"a phrase": "what to write"}')
    tidy = {}
    for pair in replacements.items():
        if not all(isinstance(text, str) and len(text) <= MAX_REPLACEMENT_CHARS for text in pair):
            raise _bad_replace(f"takes texts of up to {MAX_REPLACEMENT_CHARS} characters")
        phrase, new = (" ".join(one_line(text).split()) for text in pair)
        if not any(map(str.isalnum, phrase)):
            raise _bad_replace(f"has {phrase!r}, which holds no word that could be said")
        tidy[phrase.replace("\u2019", "'")] = new
    return tidy


def _bad_replace(problem: str) -> InvalidInputError:
    return InvalidInputError(f"replace {problem}", "invalid_value", "replace")
