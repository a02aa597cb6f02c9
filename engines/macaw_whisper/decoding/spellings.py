"""What stays the same when Whisper writes the same words another way."""

import re

from macaw.engine import NUMBER_NAMES

NUMBERS = {str(value): name for name, value in NUMBER_NAMES.items() if value <= 20}
ALIKE = {name: number for number, name in NUMBERS.items()} | {"okay": "ok"}
"""Words that sound the same as another spelling."""
NUMBER_WORDS = {*NUMBER_NAMES, "oh", "hundred", "thousand", "double", "triple"}
_FIGURES = {name: number for number, name in NUMBERS.items() if len(number) == 1}
_WORD = re.compile(r"\d|[^\W\d]+")


def as_spoken(text: str) -> str:
    """The same for "Five, OK." as for "5 okay"."""
    return " ".join(ALIKE.get(word, word) for word in _WORD.findall(text.casefold()))


def written_forms(phrase: str) -> set[str]:
    """How Whisper may write a phrase that is said by itself."""
    forms = {phrase, _swapped(phrase, NUMBERS), _swapped(phrase, ALIKE)}
    forms |= {form.lower() for form in forms} | {"OK" for form in forms if form.lower() == "ok"}
    return forms | {form[:1].upper() + form[1:] for form in forms}


def _swapped(phrase: str, others: dict[str, str]) -> str:
    return re.sub(r"\w+", lambda word: others.get(word[0].lower(), word[0]), phrase)


def as_digits(text: str) -> str:
    """Without spaces and punctuation, and with the names of digits as figures."""
    return "".join(_FIGURES.get(word, word) for word in _WORD.findall(text.casefold()))
