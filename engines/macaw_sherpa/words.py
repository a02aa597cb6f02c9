"""From the library's timed tokens to words."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

from macaw.engine import Token, Word, starts_unspaced

# Where a model says only when a token begins, it is taken to last until the next, or this long.
_LONGEST_TOKEN_S = 0.24
_MARKUP = re.compile(r"<unk>|<\|.*\|>")


def read_token_ids(path: Path) -> dict[str, int]:
    """By each piece as the library reports it: with a space for the mark of a word's start."""
    rows = (line.split() for line in path.read_bytes().splitlines())
    return {
        b"".join(piece).decode(errors="replace").replace("▁", " ") or " ": int(number)
        for *piece, number in rows
    }


def read_words(heard: Any, token_ids: Mapping[str, int], duration_s: float) -> list[Word]:
    """A model without log-probabilities gives words without tokens, of probability 0."""
    pieces, durations_s = heard.tokens, heard.durations
    # The library's beam search may leave a hot word's bonus in its log-probability.
    logprobs = [min(0.0, logprob) for logprob in heard.ys_log_probs]
    starts_s = [min(round(start_s, 3), duration_s) for start_s in heard.timestamps]
    lengths_s = durations_s or [_LONGEST_TOKEN_S] * len(pieces)
    ends_s = [
        min(round(start_s + length_s, 3), next_s)
        for start_s, length_s, next_s in zip(
            starts_s, lengths_s, [*starts_s[1:], duration_s], strict=False
        )
    ]
    groups: list[list[int]] = []
    for at, piece in enumerate(pieces):
        if _MARKUP.fullmatch(piece):
            continue
        starts_word = piece[:1].isspace() or (starts_unspaced(piece) and piece[0].isalnum())
        # A piece may be a space alone, which belongs to what follows.
        if not groups or (starts_word and pieces[groups[-1][-1]].strip()):
            groups.append([])
        groups[-1].append(at)
    words = []
    for group in groups:
        text = re.sub(" +", " ", "".join(pieces[at] for at in group))
        tokens = tuple(
            Token(token_ids.get(pieces[at], 0), pieces[at].encode(), logprobs[at])
            for at in group
            if logprobs
        )
        if text.strip():
            probability = math.exp(fmean([token.logprob for token in tokens] or [-math.inf]))
            words.append(Word(text, starts_s[group[0]], ends_s[group[-1]], probability, tokens))
    return words
