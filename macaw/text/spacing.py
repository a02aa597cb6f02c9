"""Splits text into words and joins it again, also in scripts that put no spaces between words."""

from collections.abc import Iterable

import regex

UNSPACED_SCRIPTS = (
    "\u0e00-\u109f"  # Thai, Lao, Tibetan and Myanmar
    "\u1780-\u17ff"  # Khmer
    "\u3001-\u312f\u31f0-\u31ff"  # Chinese and Japanese punctuation, kana and Bopomofo
    "\u2e80-\u2fdf\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"  # Han
    "\uff01-\uff9f\uffe0-\uffe6"  # Full-width forms, and half-width kana
)
"""As ranges for a character class. Korean is not among them."""

_UNSPACED = regex.compile(f"[{UNSPACED_SCRIPTS}]")
_WORD = regex.compile(rf"\s*(?:[{UNSPACED_SCRIPTS}]\p{{M}}*|[^\s{UNSPACED_SCRIPTS}]+)")


def starts_unspaced(text: str) -> bool:
    return bool(_UNSPACED.match(text))


def starts_word(text: str) -> bool:
    """False for the rest of a word that an engine gave in parts, such as the ".5" of "3.5"."""
    return text[:1].isspace() or starts_unspaced(text)


def split_words(text: str) -> list[str]:
    """Words with their leading spaces. In an unspaced script, each character counts as a word.

    The first word gets a space too, so that the words can follow other text.
    """
    text = text.strip()
    return _WORD.findall(text if starts_unspaced(text) else f" {text}")


def spaced(texts: Iterable[str], after: str = "") -> list[str]:
    """The texts, each with the space, if any, that its script puts after the one before."""
    parts = []
    for text in texts:
        is_joined = not after or (starts_unspaced(after[-1]) and starts_unspaced(text))
        parts.append(text if is_joined else f" {text}")
        after = text
    return parts


def join_texts(texts: Iterable[str]) -> str:
    return "".join(spaced(filter(None, texts)))
