"""What stays the same between a grammar's words and a model's way to write them."""

import re
import unicodedata
from functools import lru_cache

from macaw.text.numbers import NUMBER_NAMES, with_figures

_SIGNS = {"%": "percent", "°": "degrees", "&": "and", "+": "plus"}
_PAIRS = "ounce:oz ounces:oz okay:ok doctor:dr mister:mr saint:st street:st pounds:lbs"
_SHORT_FORMS = dict(pair.split(":") for pair in _PAIRS.split())
_OTHER_FORMS = {short: long for long, short in reversed(_SHORT_FORMS.items())} | _SHORT_FORMS
_NAMES = {str(value): name for name, value in NUMBER_NAMES.items()}
_MINUS = re.compile(r"(?<!\w)[-\u2212](?=\d)")
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}(?!\d))")
_BETWEEN_FIGURES = re.compile(r"(?<=\d)([.,]|[\s.,:/-]+)(?=\d)")
_WORD = re.compile(r"\w+")


def key_of(text: str) -> str:
    """Without case, accents, spaces and punctuation. Only figures keep their point or gap."""
    parts = _BETWEEN_FIGURES.split(_THOUSANDS.sub("", _MINUS.sub("minus", text)))
    return "".join(
        ("." if part in ".," else " ") if at % 2 else "".join(map(_key_of_char, part))
        for at, part in enumerate(parts)
    )


def rest_of_word(form: str, begun: str) -> str:
    """What follows the part of `form` whose key is `begun`, up to the end of a word."""
    at = next(at for at in range(len(form) + 1) if len(key_of(form[:at])) >= len(begun))
    return re.split(r"(?<=\S) ", form[at:], maxsplit=1)[0]


def written_forms(text: str) -> list[str]:
    """Such as "12 oz" for "twelve ounce". The text itself comes first."""
    forms, words = [text := text.strip()], _WORD.findall(text.casefold())
    if any(word in NUMBER_NAMES for word in words):
        forms.append(" ".join(with_figures(text)))
    for others in (_NAMES, _OTHER_FORMS):
        if any(word in others for word in words):
            forms += [_swapped(form, others) for form in forms]
    return forms


def _swapped(text: str, others: dict[str, str]) -> str:
    return _WORD.sub(lambda word: others.get(word[0].casefold(), word[0]), text)


@lru_cache(maxsize=8192)
def _key_of_char(char: str) -> str:
    parts = unicodedata.normalize("NFKD", _SIGNS.get(char, char).casefold())
    # Past the accents of the European scripts, a mark is a vowel or changes its letter.
    is_kept = (
        part.isalnum() or (unicodedata.category(part)[0] == "M" and part > "\u036f")
        for part in parts
    )
    return "".join(part for part, keep in zip(parts, is_kept, strict=True) if keep)
