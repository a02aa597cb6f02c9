"""Which scripts put no spaces between words. Korean is not among them."""

import re

UNSPACED_SCRIPTS = (
    "\u0e00-\u109f"  # Thai, Lao, Tibetan and Myanmar
    "\u1780-\u17ff"  # Khmer
    "\u3001-\u312f\u31f0-\u31ff"  # Chinese and Japanese punctuation, kana and Bopomofo
    "\u2e80-\u2fdf\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"  # Han
    "\uff01-\uff9f\uffe0-\uffe6"  # Full-width forms, and half-width kana
)
"""Their letters, signs and punctuation, as ranges for a character class."""

_WORD_START = re.compile(rf"[\s{UNSPACED_SCRIPTS}]")


def starts_word(text: str) -> bool:
    """False for the rest of a word that an engine gave in parts, such as the ".5" of "3.5"."""
    return bool(_WORD_START.match(text))
