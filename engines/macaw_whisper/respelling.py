"""Writes the hot words in a text as the client spelled them."""

from collections.abc import Sequence

import numpy as np

from macaw.engine import Token
from macaw_whisper.decoding.hot_words import TermTree
from macaw_whisper.words import TimedToken

# Tokens are numbered by frequency. Listing "US" or "Will" must not rewrite every "us" and "will".
_COMMON_TOKENS = 2000


def respelled(tokens: Sequence[TimedToken], terms: TermTree) -> list[TimedToken]:
    vocabulary, written = terms.vocabulary, list(tokens)
    for term, start, end in reversed(list(terms.find([timed.token.id for timed in tokens]))):
        said = b"".join(timed.token.utf8 for timed in tokens[start:end])
        wanted = said[: len(said) - len(said.lstrip(b" -"))] + term.encode(errors="ignore")
        is_common = max(vocabulary.encode(said.decode(errors="ignore").lower())) < _COMMON_TOKENS
        if wanted != said and not (is_common and end - start == 1):
            written[start:end] = _spread(vocabulary.tokens_of(wanted), tokens[start:end], terms)
    return written


def _spread(ids: list[int], said: Sequence[TimedToken], terms: TermTree) -> list[TimedToken]:
    """The new tokens share the time and the log-probability of the old."""
    logprob = sum(timed.token.logprob for timed in said) / len(ids)
    times_s = np.linspace(said[0].start_s, said[-1].end_s, len(ids) + 1).tolist()
    return [
        TimedToken(Token(id_, terms.vocabulary.utf8(id_), logprob), start_s, end_s)
        for id_, start_s, end_s in zip(ids, times_s, times_s[1:], strict=False)
    ]
