"""A grammar: the sentences that may be said. `templates.py` reads one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from macaw.text.expected.automaton import Automaton, State
from macaw.text.expected.nodes import Node, Said, Words
from macaw.text.expected.samples import phrases_of, sample_text
from macaw.text.expected.spelling import key_of

ALWAYS_SKIPPED = ("um", "uh", "er", "erm", "ah", "hmm", "please")
_BYTES_OF_STATES = 1 << 20
_BYTES_PER_ENTRY = 400


@dataclass(frozen=True)
class Grammar:
    """Only a worker follows it, since a long list takes a moment to sort."""

    digest: str
    root: Node = field(compare=False, repr=False)
    skip_words: Sequence[str] = field(default=(), compare=False, repr=False)
    size: int = field(default=1, compare=False)
    """Its words and list entries."""
    source: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """As a client writes it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Grammar, (self.digest, self.root, self.skip_words, self.size)

    @property
    def size_bytes(self) -> int:
        """Roughly, in a worker that has followed it for a while."""
        return _BYTES_OF_STATES + _BYTES_PER_ENTRY * self.size

    @cached_property
    def sample(self) -> str:
        """Some sentences, for a prompt."""
        return sample_text(self.root)

    def phrases(self) -> list[str]:
        return phrases_of(self.root)

    def read(self, text: str) -> tuple[str, dict[str, Any]] | None:
        """The sentence as the grammar spells it, and its slots."""
        found = self._state(text).sentence()
        return found if found and found[0] else None

    def key(self, text: str) -> str:
        """The same for all ways to write the same words."""
        return key_of(text)

    def cost(self, text: str, is_whole: bool) -> float:
        """What to take from the log-probability of the text so far. Infinity rules it out."""
        state = self._state(text)
        return 0.0 if (state.ends if is_whole else state.is_possible) else math.inf

    def state(self, text: str) -> int:
        """The same for texts that may go on in the same ways."""
        return self._state(text).future

    def continuations(self, text: str) -> tuple[str, ...]:
        """Up to the end of the next word. A new word has a space before it."""
        return self._state(text).continuations

    def _state(self, text: str) -> State:
        return self._automaton.state(key_of(text))

    @cached_property
    def _automaton(self) -> Automaton:
        skipped = Words(tuple(map(Said, (*self.skip_words, *ALWAYS_SKIPPED))))
        return Automaton(self.root, skipped)
