"""Normalises a text for scoring: case, punctuation and the spelling of numbers do not count."""

import re
import unicodedata
from collections.abc import Callable
from functools import partial

from text_to_num import alpha2digit
from whisper_normalizer import international
from whisper_normalizer.basic import BasicTextNormalizer
from whisper_normalizer.english import EnglishTextNormalizer

from macaw.text.lines import without_invisibles
from macaw.text.spacing import UNSPACED_SCRIPTS, starts_unspaced

# Stands for a decimal point while punctuation is removed.
_POINT = "\ue000"
# A currency, a point or an ordinal's ending adds no word: it stays on the digit before it.
_DIGIT = rf"\d(?:[$¢€£%{_POINT}]|(?:st|nd|rd|th|s)\b)?"
_TOKEN = re.compile(rf"{_DIGIT}|[{UNSPACED_SCRIPTS}]|[^\s\d{UNSPACED_SCRIPTS}]+")
# Without `preserve_marks` it would cut the vowels out of Hindi and Thai.
_BASIC = BasicTextNormalizer(preserve_marks=True)
_ENGLISH = EnglishTextNormalizer()
_CHINESE = international.ChineseTextNormalizer()

_TYPOGRAPHY = str.maketrans("\u2018\u2019\u02bc\u0060\u00b4", "'" * 5)
_NUMBER_IN_BRACKETS = re.compile(r"\(([\d\s+-]+)\)")
# The normaliser drops "uh", "um" and "mhm", but no other spelling of those sounds.
_HESITATION = re.compile(r"\b(?:u+h+m*|u+m+|erm+|h+m+|m+h+m+|mm+)\b")
_SPELLINGS = {re.compile(r"\ball right\b"): "alright", re.compile(r"\bok\b|\bo\.k\b"): "okay"}
_UNSPOKEN_ZEROS = re.compile(r"(?<=\d)[:.]00(?![:.]?\d)")
_FIGURES = re.compile(r"\d+(?:[.,]\d+)*")
_LONGEST_AMOUNT_CHARS = 20
# Only a point that must have been spoken. 3.45 may be a time, and 555.0100 a phone number.
_DECIMAL = re.compile(r"\d+[.,](?:\d|\d\d? ?%)")
_NUMBER = re.compile(rf"{_FIGURES.pattern}(?: ?%)?")
_PRICE = re.compile(r"([$¢€£])(\d+)\.(\d\d)\b")


def tokens(text: str, language: str | None) -> list[str]:
    """Words; but each digit is one, and so is each character of a script without spaces."""
    text = unicodedata.normalize("NFKC", without_invisibles(text).translate(_TYPOGRAPHY))
    text = re.sub(r"\d", lambda digit: str(int(digit[0])), text)
    # The normalisers take whatever is in brackets for a remark, an area code too.
    text = _NUMBER_IN_BRACKETS.sub(r" \1 ", text)
    if language == "en":
        text = _english(text.lower())
    else:
        if language in ("tr", "az"):
            text = text.replace("I", "\u0131").replace("\u0130", "i")
        text = _BASIC(_keep_points(_BY_LANGUAGE.get(language, str)(text)))
    return [token.replace(_POINT, ".") for token in _TOKEN.findall(text)]


def _keep_points(text: str) -> str:
    """Scripts without spaces have no decimal comma, and put no space after a comma in a list."""
    marks = r"\." if any(map(starts_unspaced, text)) else "[.,]"

    def kept(number: re.Match[str]) -> str:
        return re.sub(marks, _POINT, number[0]) if _DECIMAL.fullmatch(number[0]) else number[0]

    return _NUMBER.sub(kept, text)


def _english(text: str) -> str:
    text = _HESITATION.sub(" ", " ".join(text.split()))
    for spelling, usual in _SPELLINGS.items():
        text = spelling.sub(usual, text)
    text = _FIGURES.sub(_keep_every_digit, _UNSPOKEN_ZEROS.sub("", text))
    # The normaliser spells out a lone 1, and leaves the points and signs of numbers.
    text = re.sub(r"\bone\b", "1", _ENGLISH(text))
    text = _PRICE.sub(r"\2\1\3", text)  # As it is said: two dollars fifty.
    text = re.sub(r"(?<!\d)([$¢€£])([\d.]*\d)", r"\2\1", text)
    return re.sub(r"[.+-]", " ", _keep_points(text))


def _keep_every_digit(figures: re.Match[str]) -> str:
    """The normaliser reads figures as an amount, which would make 7 of "007" and 5 of "5.000"."""
    text = figures[0]
    if _DECIMAL.fullmatch(text) and text.endswith(".0"):
        return text.replace(".0", " point zero")
    is_code = re.search(r"^0[\d,]|\.0+$", text) or len(text) > _LONGEST_AMOUNT_CHARS
    return " ".join(filter(str.isdigit, text)) if is_code else text


def _chinese(text: str) -> str:
    """That normaliser gets only the Han characters, as it would join words of other scripts."""
    text = re.sub("[\u3007\u4e00-\u9fff]+", lambda run: _CHINESE(run[0]), text)
    return re.sub(r"(?<=\d)点(?=\d(?!\d))", ".", text)


_BY_LANGUAGE: dict[str | None, Callable[[str], str]] = {
    "ar": international.ArabicTextNormalizer(),
    "es": international.SpanishTextNormalizer(),
    "fr": international.FrenchTextNormalizer(),
    "ru": international.RussianTextNormalizer(),
    "zh": _chinese,
    # From two up, because a lone "one" is also the article.
    **{code: partial(alpha2digit, lang=code, threshold=2) for code in ("de", "it", "nl", "pt")},
}
