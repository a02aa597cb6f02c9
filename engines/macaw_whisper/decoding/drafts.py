"""Guesses what the search will ask for next, from an earlier text of the same audio.

A step of sixteen tokens costs little more than a step of one, since both read all the weights.
"""

from collections.abc import Sequence

from macaw_whisper.decoding.token_tree import Node

_BEST_BEAM_TOKENS = 12
_OTHER_BEAM_TOKENS = 2
_REACH_TOKENS = 4


class Draft:
    def __init__(self, ids: Sequence[int] = ()) -> None:
        self._ids = tuple(ids)

    def guesses(self, beams: Sequence[tuple[Node, Sequence[int]]]) -> list[Node]:
        """`beams` gives each one's node and text, best first."""
        guesses: list[Node] = []
        for node, ids in beams if self._ids else ():
            count = _OTHER_BEAM_TOKENS if guesses else _BEST_BEAM_TOKENS
            guesses += node.path(self._after(ids)[:count])[1:]
        return guesses

    def _after(self, ids: Sequence[int]) -> Sequence[int]:
        """The rest of the draft, from where it agrees best with the end of `ids`."""
        here = len(ids)
        ends = range(max(1, here - _REACH_TOKENS), min(len(self._ids), here + _REACH_TOKENS) + 1)
        agreeing = [end for end in ends if ids and self._ids[end - 1] == ids[-1]]
        return self._ids[min(agreeing, key=lambda end: abs(end - here), default=here) :]
