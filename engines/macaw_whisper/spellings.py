"""Chooses a text's first token by the word, not by its spelling.

With nothing before it to set a style, a word's probability is split among "Five", "five" and "5",
and a rival with one spelling, such as "Bye", wins though it is less likely.
"""

from collections import defaultdict

import numpy as np

from macaw_whisper.network import Floats
from macaw_whisper.vocabulary import Vocabulary

_CANDIDATES = 12
_DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_NAME_OF = {str(digit).encode(): name.encode() for digit, name in enumerate(_DIGITS)}


def likeliest_word(logprobs: Floats, vocabulary: Vocabulary) -> int:
    """Never the end of the text: whether there are words at all is judged apart."""
    logprobs = logprobs[: vocabulary.end]
    spellings: dict[bytes, list[int]] = defaultdict(list)
    for token in np.argpartition(logprobs, -_CANDIDATES)[-_CANDIDATES:].tolist():
        text = vocabulary.utf8(token).strip().lower()
        spellings[_NAME_OF.get(text, text)].append(token)
    tokens = max(spellings.values(), key=lambda tokens: np.exp(logprobs[tokens]).sum())
    return max(tokens, key=lambda token: logprobs[token])
