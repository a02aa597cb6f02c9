"""A value of a kind: how it is read from a text, and what shows that it is valid and whole."""

import re
from dataclasses import dataclass, replace
from typing import Any, Literal

import phonenumbers

from macaw.text.expected.corrections import CORRECTION_WORDS
from macaw.text.expected.sequences import FILLERS, RADIO_NAMES, ZERO_OR_LETTER, read_sequences
from macaw.text.expected.worded import read_worded
from macaw.text.formatting.dictation import passes_luhn
from macaw.text.formatting.scan import word_set
from macaw.text.numbers import NUMBER_NAMES, REPEATS, SCALE_ZEROS, digits_in
from macaw.text.sound_alikes import with_repeats_as_digits

KINDS = ("digits", "number", "letters", "code", "date", "time", "money", "phone", "card", "email")
ALPHABETS = {"digits": "9", "phone": "9", "card": "9", "letters": "A", "code": "A9"}
DEFAULT_PAUSE_MS = 5000
OTHER_WORD_COST = 3.0

Progress = Literal["absent", "begun", "may_go_on", "whole"]

# By the first digits. The first length is the usual one.
_CARD_LENGTHS = {"3[47]": (15,), "3[0689]": (14, 16), "4": (16, 19, 13), "[1-9]": (16, 19)}
_NAMED_LIKE_THEIR_COUNTRY = word_set("bg de es fi fr hr hu it lt lv nl no pl pt ro ru sk tr")
_EXPIRY = re.compile(r"(0[1-9]|1[0-2])[2-4]\d(\d{3,4})?")
# With any prefix. Checking a number takes a moment, so other lengths are not checked.
_PHONE_LENGTHS = range(5, 19)
_LATE_AREA_CODE = re.compile(r"(?i)(?<![\d-])(\d{3}[- ]?\d{4})\D{0,20}area code\D{1,5}(\d{3})\b")
_WORD = re.compile(r"\d+|[^\W\d_]+(?:'[^\W\d_]+)*")
_FIGURES = {name: str(value) for name, value in NUMBER_NAMES.items() if value < 20}
_NUMBER_WORDS = {*NUMBER_NAMES, *REPEATS, *SCALE_ZEROS, "oh", "o", "plus"}
_FREE_WORDS = {*FILLERS, *RADIO_NAMES, *CORRECTION_WORDS.split(), "as", "in", "not"}


@dataclass(frozen=True)
class ValueKind:
    """Its `key`, `cost`, `state` and `continuations` guide a search, as a `Grammar`'s do."""

    kind: str
    length: int | None = None
    pattern: str | None = None
    """A for a letter, and 9 for a digit."""
    max_pause_ms: int = DEFAULT_PAUSE_MS
    region: str | None = None

    @property
    def source(self) -> dict[str, Any]:
        """As a client writes it."""
        pause_ms = None if self.max_pause_ms == DEFAULT_PAUSE_MS else self.max_pause_ms
        fields = {"length": self.length, "pattern": self.pattern, "max_pause_ms": pause_ms}
        return {"kind": self.kind} | {k: v for k, v in fields.items() if v is not None}

    @property
    def has_known_end(self) -> bool:
        """So a turn can wait until it is whole."""
        return bool(self.length or self.pattern) or self.kind in ("card", "phone")

    @property
    def alphabet(self) -> str:
        """With A for letters and 9 for digits, if it is said one character after another."""
        return ALPHABETS.get(self.kind, "")

    def read(self, text: str) -> list[str]:
        """What the text gives, valid or not. Several values are equally likely."""
        if not (alphabet := self.alphabet):
            return read_worded(text, self.kind, self.region)
        if self.kind == "phone":
            text = _LATE_AREA_CODE.sub(r"\2, \1", text)
        is_whole = self._has_length if self.has_known_end else None
        values = [self._resolved(chars) for chars in read_sequences(text, alphabet, is_whole)[:1]]
        if self.kind == "card":
            values = list(map(self._without_expiry, values))
            # Only a check digit can tell a misheard group from a real "wait, wait, wait".
            other = with_repeats_as_digits(text)
            if other != text and not any(map(self.is_valid, values)):
                values = list(filter(self.is_valid, self.read(other))) or values
        if self.kind == "phone":
            values = [f"+{value}" if _follows_plus(value, text) else value for value in values]
        return values

    def spoken_in(self, language: str | None) -> "ValueKind":
        """With no region, a language other than English has its home country's customs."""
        if self.region or language is None or language == "en":
            return self
        if language in _NAMED_LIKE_THEIR_COUNTRY:
            return replace(self, region=language.upper())
        return replace(self, region="GB") if self.kind == "date" else self  # The day comes first.

    def is_valid(self, value: str) -> bool:
        chars = value.lstrip("+")
        if self.kind == "card":
            lengths = (self.length,) if self.length else self._card_lengths(chars)
            return len(chars) in lengths and passes_luhn(chars)
        if self.pattern:
            shape = "".join("9" if char.isdecimal() else "A" for char in chars)
            return shape == self.pattern
        if self.length:
            return len(chars) == self.length
        number = self._phone_number(value)
        return self.kind != "phone" or bool(number and phonenumbers.is_possible_number(number))

    def progress(self, value: str) -> Progress:
        """One that is long enough and not valid may yet be corrected."""
        if not value:
            return "absent"
        if length := self._usual_length(value):
            if len(value.lstrip("+")) < length:
                return "begun"
            return "whole" if self.is_valid(value) else "may_go_on"
        number, longer = self._phone_number(value), self._phone_number(f"{value}5")
        if number and phonenumbers.is_valid_number(number):
            return "may_go_on" if longer and phonenumbers.is_valid_number(longer) else "whole"
        if number and number.country_code == 1 and len(value) == 10 and value[0] == "1":
            return "begun"  # The 1 is a prefix, so a digit is missing.
        results = phonenumbers.ValidationResult
        reason = number and phonenumbers.is_possible_number_with_reason(number)
        is_long_enough = number and reason in (results.IS_POSSIBLE, results.TOO_LONG)
        return "may_go_on" if is_long_enough else "begun"

    def key(self, text: str) -> str:
        words = (_FIGURES.get(word, word) for word in _WORD.findall(text.casefold()))
        return "".join(words) if self.alphabet else " ".join(words)

    def cost(self, text: str, is_whole: bool) -> float:
        """At the start and after a character, another word is more likely a character misheard."""
        if not (alphabet := self.alphabet):
            return 0.0
        count, is_inside = 0, True
        for word in _WORD.findall(text):
            lower = word.lower()
            is_digit = word.isdecimal() or lower in _NUMBER_WORDS
            is_letter = len(word) == 1 or word.isupper() or lower in ("oh", *REPEATS)
            is_letter = is_letter and not word.isdecimal()
            is_char = (is_digit and "9" in alphabet) or (is_letter and "A" in alphabet)
            count += is_inside and not is_char and lower not in _FREE_WORDS
            is_inside = is_char
        return OTHER_WORD_COST * count

    def state(self, text: str) -> None:
        return None

    def continuations(self, text: str) -> tuple[str, ...]:
        return ()

    def _resolved(self, chars: str) -> str:
        """Decides each "oh" by the pattern, or else by what stands next to it."""
        if self.pattern and len(chars) == len(self.pattern):
            alike = {"A": str.maketrans("o08", "OOA"), "9": str.maketrans("oO", "00")}
            return "".join(c.translate(alike[p]) for c, p in zip(chars, self.pattern, strict=True))
        if self.alphabet == "9":
            return chars.replace(ZERO_OR_LETTER, "0")
        return re.sub(r"(?<=\d)o+|^o+(?=\d)", lambda ohs: "0" * len(ohs[0]), chars).upper()

    def _has_length(self, chars: str) -> bool:
        if length := self._usual_length(chars):
            return len(chars) == length
        return len(chars) in _PHONE_LENGTHS and self.progress(self._resolved(chars)) == "whole"

    def _without_expiry(self, digits: str) -> str:
        """Callers may go straight on to the expiry, and to the security code."""
        length = self._usual_length(digits)
        return digits[:length] if _EXPIRY.fullmatch(digits, length) else digits

    def _card_lengths(self, digits: str) -> tuple[int, ...]:
        return next((n for start, n in _CARD_LENGTHS.items() if re.match(start, digits)), (16,))

    def _usual_length(self, chars: str) -> int:
        given = self.length or len(self.pattern or "")
        return given or (self._card_lengths(chars)[0] if self.kind == "card" else 0)

    def _phone_number(self, value: str) -> phonenumbers.PhoneNumber | None:
        try:
            return phonenumbers.parse(value, self.region or "US") if self.kind == "phone" else None
        except phonenumbers.NumberParseException:
            return None


def _follows_plus(digits: str, text: str) -> bool:
    return any(digits_in(rest)[:2] == digits[:2] for rest in re.split(r"(?i)\+|\bplus\b", text)[1:])
