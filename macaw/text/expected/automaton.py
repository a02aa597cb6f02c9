"""Follows a text through a grammar, a character at a time, without listing its sentences.

A state holds every place in the grammar that the text may have reached, each with what must still
follow and with the way that led there.
"""

from collections.abc import Iterable
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from cachetools import LRUCache

from macaw.text.expected.nodes import (
    Choice,
    Leaf,
    Mark,
    Node,
    NumberRange,
    Permutation,
    Said,
    Sequence,
    SlotEnd,
    SlotStart,
    SlotValue,
    Words,
)
from macaw.text.spacing import starts_unspaced

MAX_PLACES = 20_000
_KEPT_PLACES = 50_000
_MAX_CONTINUATIONS = 30_000

_Rest = tuple[Node, "_Rest"] | None
_Trail = tuple[Said | Mark, "_Trail"] | None
"""The last step first."""


class _Place(NamedTuple):
    leaf: Leaf
    begun: str
    rest: _Rest


class State:
    def __init__(self) -> None:
        self.places: dict[_Place, _Trail] = {}
        self.ends: list[_Trail] = []
        """The ways by which the text is a whole sentence."""

    @property
    def is_possible(self) -> bool:
        return bool(self.places or self.ends)

    @cached_property
    def future(self) -> int:
        return hash((frozenset(self.places), bool(self.ends)))

    @cached_property
    def continuations(self) -> tuple[str, ...]:
        starts = {
            (place.leaf, place.begun, not place.begun and _is_after_space(trail))
            for place, trail in self.places.items()
        }
        found = (
            " " * (is_spaced and not starts_unspaced(rest)) + rest
            for leaf, begun, is_spaced in starts
            for rest in leaf.rests(begun)
        )
        return tuple(islice(sorted(set(found)), _MAX_CONTINUATIONS))

    def sentence(self) -> tuple[str, dict[str, Any]] | None:
        """As the grammar spells it, and its slots."""
        if not self.ends:
            return None
        steps, trail = list[Said | Mark](), self.ends[0]
        while trail:
            steps.append(trail[0])
            trail = trail[1]
        text, slots, open_slots = "", {}, list[tuple[int, Any]]()
        for step in reversed(steps):
            if isinstance(step, SlotStart):
                open_slots.append((len(text), None))
            elif isinstance(step, SlotEnd):
                start, value = open_slots.pop()
                slots[step.name] = " ".join(text[start:].split()) if value is None else value
            else:
                text += step.text if isinstance(step, Said) else ""
                if step.value is not None:
                    open_slots[-1] = (open_slots[-1][0], step.value)
        return " ".join(text.split()), slots


class Automaton:
    def __init__(self, root: Node, skipped: Words) -> None:
        self._skipped = skipped
        self._states = LRUCache[str, State](_KEPT_PLACES, getsizeof=lambda s: 4 + len(s.places))
        self._start = State()
        self._enter(self._start, [((root, None), None)])

    def state(self, key: str) -> State:
        known = next((end for end in range(len(key), 0, -1) if key[:end] in self._states), 0)
        state = self._states[key[:known]] if known else self._start
        for end in range(known, len(key)):
            if not state.is_possible:
                break
            state = self._states[key[: end + 1]] = self._after(state, key[end])
        return state

    def _after(self, state: State, char: str) -> State:
        after, finished = State(), list[tuple[_Rest, _Trail]]()
        for (leaf, begun, rest), trail in state.places.items():
            if char == " " and not begun:  # The gap between two numbers.
                after.places.setdefault(_Place(leaf, "", rest), trail)
            elif leaf.has_prefix(begun := begun + char):
                after.places.setdefault(_Place(leaf, begun, rest), trail)
                if said := leaf.said(begun):
                    finished.append((rest, trail if leaf is self._skipped else (said, trail)))
        self._enter(after, finished)
        return after

    def _enter(self, state: State, ways: Iterable[tuple[_Rest, _Trail]]) -> None:
        """Adds the places that each way reaches with nothing more said, in the grammar's order."""
        stack, seen = list(ways)[::-1], set[_Rest]()
        for todo, trail in stack:
            state.places.setdefault(_Place(self._skipped, "", todo), trail)
        while stack and len(state.places) < MAX_PLACES and len(seen) < 10 * MAX_PLACES:
            todo, trail = stack.pop()
            if todo in seen:
                continue
            seen.add(todo)
            if todo is None:
                state.ends.append(trail)
                continue
            node, rest = todo
            match node:
                case Words() | NumberRange():
                    if said := node.said(""):  # A space, or a mark of punctuation.
                        stack.append((rest, (said, trail)))
                    if not said or (isinstance(node, Words) and len(node.entries) > 1):
                        state.places.setdefault(_Place(node, "", rest), trail)
                case Sequence(items):
                    for item in reversed(items):
                        rest = (item, rest)
                    stack.append((rest, trail))
                case Choice(items):
                    stack += [((item, rest), trail) for item in reversed(items)]
                case Permutation(items):
                    for at in reversed(range(len(items))):
                        others = items[:at] + items[at + 1 :]
                        later = (Permutation(others), rest) if others else rest
                        stack.append(((items[at], later), trail))
                case SlotStart() | SlotValue() | SlotEnd():
                    stack.append((rest, (node, trail)))


def _is_after_space(trail: _Trail) -> bool:
    while trail and not (isinstance(trail[0], Said) and trail[0].text):
        trail = trail[1]
    return not trail or (isinstance(trail[0], Said) and trail[0].text.endswith(" "))
