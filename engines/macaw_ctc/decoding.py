"""From each frame's most likely token to words with times."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from macaw.engine import Token, Word


def greedy_words(
    logprobs: NDArray[np.float32], spellings: Sequence[str], frame_s: float
) -> tuple[Word, ...]:
    """`logprobs` is [frames, tokens]. The blank is spelt "", and the word delimiter " "."""
    words: list[Word] = []
    for is_gap, run in groupby(_emissions(logprobs, spellings), lambda item: item[0].utf8 == b" "):
        if is_gap:
            continue
        (first, *rest), starts, ends = zip(*run, strict=True)
        tokens = (Token(first.id, b" " + first.utf8, first.logprob), *rest)
        text = b"".join(token.utf8 for token in tokens).decode()
        probability = math.exp(fmean(token.logprob for token in tokens))
        words.append(Word(text, starts[0] * frame_s, ends[-1] * frame_s, probability, tokens))
    return tuple(words)


def _emissions(
    logprobs: NDArray[np.float32], spellings: Sequence[str]
) -> Iterator[tuple[Token, int, int]]:
    """Each token with its first frame and the one after its last; a held token counts once."""
    end = 0
    for token_id, frames in groupby(logprobs.argmax(axis=1).tolist()):
        start, end = end, end + len(list(frames))
        if spelling := spellings[token_id]:
            logprob = float(logprobs[start:end, token_id].max())
            yield Token(token_id, spelling.encode(), logprob), start, end
