"""Two hearings of one turn as a single decoder: the turn alone, and after the turns before it.

Whisper hears a short turn badly when it has heard nothing else of that voice. But with earlier
audio in front it also leans on the earlier text, and repeats it or its mistakes. The turn alone
knows nothing of that text, so a token must suit both.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from itertools import islice

from macaw_whisper.decoding.token_tree import Logprobs, Node, TokenTree
from macaw_whisper.dimensions import Floats

ALONE_WEIGHT = 0.3
_LIKELIEST = 12


@dataclass(frozen=True)
class BlendedTree:
    """Its nodes are those of `alone`, so attention and word times count from the turn's start."""

    alone: TokenTree
    preceded: TokenTree
    twins: dict[Node, Node] = field(repr=False)
    """The node of `preceded` with the same text. At first only where the turn's text begins."""
    helper: Executor | None = None
    """A second core."""

    def predict(self, nodes: Sequence[Node], guesses: Sequence[Node] = ()) -> list[Logprobs]:
        twins, twin_guesses = ([self._twin(node) for node in each] for each in (nodes, guesses))
        helped = self.helper and self.helper.submit(self.preceded.predict, twins, twin_guesses)
        firsts = self.alone.predict(nodes, guesses)
        seconds = helped.result() if helped else self.preceded.predict(twins, twin_guesses)
        blended = []
        for node, first, second in zip(nodes, firsts, seconds, strict=True):
            likely = [*islice(second, _LIKELIEST), *islice(first, _LIKELIEST)]
            logprobs = self._blend(node, list(dict.fromkeys(likely)), first, second)
            blended.append(dict(sorted(logprobs.items(), key=lambda item: -item[1])))
        return blended

    def logprobs(self, node: Node, tokens: Sequence[int]) -> Logprobs:
        return self._blend(node, tokens, {}, {})

    def attention(self, nodes: Sequence[Node]) -> Floats:
        return self.alone.attention(nodes)

    def _blend(
        self, node: Node, tokens: Sequence[int], first: Logprobs, second: Logprobs
    ) -> Logprobs:
        first = first | self.alone.logprobs(node, [t for t in tokens if t not in first])
        twin = self._twin(node)
        second = second | self.preceded.logprobs(twin, [t for t in tokens if t not in second])
        return {t: ALONE_WEIGHT * first[t] + (1 - ALONE_WEIGHT) * second[t] for t in tokens}

    def _twin(self, node: Node) -> Node:
        if node not in self.twins:
            assert node.parent
            self.twins[node] = self._twin(node.parent).child(node.token)
        return self.twins[node]
