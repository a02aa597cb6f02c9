"""English words that a model may write for a digit's name. Most are common, so context decides."""

import re

_BY_DIGIT = (
    "hero zeal sarah",
    "when juan wan none run",
    "true through tu who",
    "tree free thee",
    "floor door more pour fall far",
    "fine hive live dive vibe fight",
    "sick sicks sex fix mix sticks",
    "heaven kevin devon steven stephen",
    "wait weight hate late gate eat aid",
    "mine line nein nice night",
)
SOUND_ALIKES = {word: str(digit) for digit, words in enumerate(_BY_DIGIT) for word in words.split()}
MIN_REPEATS = 3
"""A word that is said so often in a row is more likely a digit than itself."""
_REPEATED = re.compile(rf"(?ai)\b({'|'.join(SOUND_ALIKES)})\b(?:\W+\1\b){{{MIN_REPEATS - 1},}}")


def with_repeats_as_digits(text: str) -> str:
    """As in "Wait, wait, wait, wait" for 8888."""

    def digits(found: re.Match[str]) -> str:
        word = found[1].lower()
        return SOUND_ALIKES[word] * found[0].lower().count(word)

    return _REPEATED.sub(digits, text)
