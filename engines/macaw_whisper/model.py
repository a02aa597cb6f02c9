"""A loaded model, and the clients' lists that were compiled for it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from macaw.engine import PhraseList
from macaw_whisper.decoding.expected import Answers
from macaw_whisper.decoding.hot_words import TermTree
from macaw_whisper.network import Network
from macaw_whisper.vocabulary import Vocabulary

_Compiled = TypeVar("_Compiled", TermTree, Answers)
# A term takes some 200 bytes, and an answer with its spellings some 3,000.
_KEPT_TERMS = 200_000
_KEPT_ANSWERS = 10_000


@dataclass(frozen=True)
class Model:
    network: Network
    vocabulary: Vocabulary
    beam_size: int
    _terms: dict[str, TermTree] = field(default_factory=dict)
    _answers: dict[str, Answers] = field(default_factory=dict)

    def term_tree(self, hot_words: tuple[str, ...]) -> TermTree | None:
        return self._compiled(hot_words, TermTree, self._terms, _KEPT_TERMS) if hot_words else None

    def answers(self, phrases: tuple[str, ...]) -> Answers:
        return self._compiled(phrases, Answers, self._answers, _KEPT_ANSWERS)

    def _compiled(
        self,
        phrases: tuple[str, ...],
        compile_: Callable[[PhraseList, Vocabulary], _Compiled],
        kept: dict[str, _Compiled],
        room: int,
    ) -> _Compiled:
        listed = PhraseList.of(phrases)
        compiled = kept.pop(listed.digest, None)
        if compiled is None:
            compiled = compile_(listed, self.vocabulary)
            while kept and sum(max(100, each.size) for each in kept.values()) > room:
                del kept[next(iter(kept))]  # The one unused for longest.
        kept[listed.digest] = compiled
        return compiled
