"""A loaded model, and the clients' lists that were compiled for it."""

from collections.abc import Callable
from typing import TypeVar

from cachetools import LRUCache, cached

from macaw.engine import PhraseList
from macaw_whisper.decoding.expected import Answers
from macaw_whisper.decoding.hot_words import TermTree
from macaw_whisper.network import Network
from macaw_whisper.vocabulary import Vocabulary

_Compiled = TypeVar("_Compiled", TermTree, Answers)
# A term takes some 200 bytes, and an answer with its spellings some 3,000.
_KEPT_TERMS = 200_000
_KEPT_ANSWERS = 10_000


class Model:
    def __init__(self, network: Network, vocabulary: Vocabulary, beam_size: int) -> None:
        self.network, self.vocabulary, self.beam_size = network, vocabulary, beam_size
        self.term_tree = _cached(lambda terms: TermTree(terms, vocabulary), _KEPT_TERMS)
        self.answers = _cached(lambda phrases: Answers(phrases, vocabulary), _KEPT_ANSWERS)


def _cached(
    compile_: Callable[[tuple[str, ...]], _Compiled], max_phrases: int
) -> Callable[[tuple[str, ...]], _Compiled]:
    cache = LRUCache[str, _Compiled](max_phrases, getsizeof=lambda kept: max(100, kept.size))
    return cached(cache, key=lambda phrases: PhraseList.of(phrases).digest)(compile_)
