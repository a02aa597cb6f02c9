"""Reads Home Assistant's sentence templates, with `hassil`, into a grammar's nodes."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import hassil
from hassil.parse_expression import ParseExpressionError
from hassil.parser import ParseError

from macaw.errors import InvalidInputError, TooLargeError
from macaw.text.expected import nodes
from macaw.text.expected.grammar import Grammar
from macaw.text.expected.nodes import Node, Said, Words
from macaw.text.numbers import NUMBER_NAMES, SCALE_ZEROS

GRAMMAR_KEYS = ("sentences", "lists", "expansion_rules", "skip_words")
MAX_TEMPLATE_CHARS = 2_000
MAX_VALUE_CHARS = 200
MAX_DEPTH = 60
MAX_SOURCE_BYTES = 2_000_000
_MAX_NUMBER = 10**12
_PARTS = {None: 1, "halves": 2, "tenths": 10}
_SYNTAX = re.compile(r"[(){}<>\[\]|]")
# Brackets that offer no choice are a part of a name, as in "Lamp (left)".
_REMARK = re.compile(r"\([^(){}<>\[\]|;]*+\)")
_BRACKET = re.compile(r"\\.|[(){}<>\[\]]")
_OPENING = {")": "(", "]": "[", "}": "{", ">": "<"}
_NOTHING = nodes.Choice(())


@dataclass
class Allowance:
    """What is left of a grammar's limits."""

    template_chars: int = 50_000
    list_entries: int = 30_000
    expanded_words: int = 200_000
    """With each rule written out where it is used. It bounds the work of following the grammar."""


class _Read(NamedTuple):
    node: Node
    words: int = 1
    depth: int = 1


def parse_grammar(source: Mapping[str, Any], is_on_event_loop: bool = False) -> Grammar:
    """From a client's `expect`. hassil is slow, so the event loop reads only a small one."""
    if unknown := [key for key in source if key not in GRAMMAR_KEYS]:
        raise _refusal(
            "expect", f"has {unknown[0][:40]!r}; a grammar has {', '.join(GRAMMAR_KEYS)}"
        )
    allowance = Allowance(4000, 10_000) if is_on_event_loop else Allowance()
    digest, entries_before = digest_of(source), allowance.list_entries
    reader = TemplateReader(
        source.get("lists"), source.get("expansion_rules"), "expect.", allowance
    )
    if not (sentences := reader.sentences(source.get("sentences"))):
        raise _refusal("expect.sentences", "must be a list of at least one template")
    skip_words = texts_of(source.get("skip_words") or [], "expect.skip_words", MAX_VALUE_CHARS)
    reader.spend("list_entries", len(skip_words), "expect.skip_words")
    size = entries_before - allowance.list_entries + reader.word_count
    return Grammar(digest, nodes.Choice(sentences), skip_words, size, source)


def digest_of(source: object) -> str:
    try:
        utf8 = json.dumps(source, ensure_ascii=False, allow_nan=False).encode()
    except (ValueError, TypeError, RecursionError):
        raise _refusal("expect", "must hold only JSON's texts, finite numbers and lists") from None
    if len(utf8) > MAX_SOURCE_BYTES:
        raise TooLargeError(f"expect is over {MAX_SOURCE_BYTES:,} bytes", param="expect")
    return hashlib.sha256(utf8).hexdigest()


def texts_of(value: object, place: str, max_chars: int) -> tuple[str, ...]:
    if not isinstance(value, list | tuple):
        raise _refusal(place, "must be a list of texts")
    for at, text in enumerate(value):
        if not isinstance(text, str) or len(text) > max_chars:
            raise _refusal(f"{place}[{at}]", f"must be a text of up to {max_chars:,} characters")
    return tuple(value)


class TemplateReader:
    """For sentences that share their lists and rules. `prefix` starts each place in an error."""

    def __init__(
        self,
        lists: object,
        rules: object,
        prefix: str,
        allowance: Allowance,
        on_unusable: Callable[[str], None] | None = None,
    ) -> None:
        """With `on_unusable`, a missing or wildcard list is named to it, and is never said."""
        self._prefix, self._allowance, self._on_unusable = prefix, allowance, on_unusable
        self._lists = _object(lists, f"{prefix}lists")
        self._rules = _object(rules, f"{prefix}expansion_rules")
        self._named: dict[str, _Read] = {}
        self._open_names: list[str] = []
        self.word_count = 0

    def sentences(self, templates: object, place: str = "") -> tuple[Node, ...]:
        place, found = place or f"{self._prefix}sentences", []
        for at, text in enumerate(texts_of(templates, place, MAX_TEMPLATE_CHARS)):
            read = self._template(text, f"{place}[{at}]")
            self.spend("expanded_words", read.words, f"{place}[{at}]")
            found.append(read.node)
        return tuple(found)

    def spend(self, limit: str, amount: int, place: str) -> None:
        setattr(self._allowance, limit, left := getattr(self._allowance, limit) - amount)
        if left < 0:
            what = {
                "template_chars": "characters in its templates",
                "list_entries": "list entries",
                "expanded_words": "words once its rules and permutations are written out",
            }[limit]
            message = f"{place} takes the grammar past its limit of {what}"
            raise TooLargeError(message, param="expect")

    def _template(self, text: object, place: str) -> _Read:
        if not isinstance(text, str) or not text.strip() or len(text) > MAX_TEMPLATE_CHARS:
            raise _refusal(place, f"must be a template of 1 to {MAX_TEMPLATE_CHARS:,} characters")
        self.spend("template_chars", len(text) * max(1, _depth_of(text, place) // 4), place)
        try:
            expression = hassil.parse_sentence(" ".join(text.split())).expression
        except (ParseError, ParseExpressionError, AssertionError, ValueError):
            raise _refusal(place, f"is not a template: {text[:80]!r}") from None
        return self._read(expression, place)

    def _read(self, expression: hassil.Expression, place: str) -> _Read:
        if isinstance(expression, hassil.TextChunk):
            self.word_count += 1
            return _Read(Words((Said(expression.original_text),)))
        if isinstance(expression, hassil.RuleReference):
            return self._once(f"<{expression.rule_name}>", place, self._rule)
        if isinstance(expression, hassil.ListReference):
            values = self._once(f"{{{expression.list_name}}}", place, self._list)
            marked = (nodes.SlotStart(), values.node, nodes.SlotEnd(expression.slot_name))
            return values._replace(node=nodes.Sequence(marked), depth=values.depth + 1)
        assert isinstance(expression, hassil.Group)
        is_sequence = isinstance(expression, hassil.Sequence)
        items = _numbers_joined(expression.items) if is_sequence else expression.items
        parts = [self._read(item, place) for item in items]
        if isinstance(expression, hassil.Permutation):
            return _group(nodes.Permutation, parts, place, 2 ** min(len(parts) - 1, 40))
        return _group(nodes.Sequence if is_sequence else nodes.Choice, parts, place)

    def _once(self, name: str, place: str, read: Callable[[str, str], _Read]) -> _Read:
        if name in self._open_names:
            circle = [*self._open_names[self._open_names.index(name) :], name]
            raise _refusal(place, f"is recursive: {' uses '.join(each[:40] for each in circle)}")
        if len(self._open_names) > MAX_DEPTH // 4:
            raise _refusal(place, "is nested too deeply")
        if name not in self._named:
            self._open_names.append(name)
            self._named[name] = read(name[1:-1], place)
            self._open_names.pop()
        return self._named[name]

    def _rule(self, name: str, used_at: str) -> _Read:
        if name not in self._rules:
            raise _refusal(used_at, f"uses <{name[:40]}>, which is not in expansion_rules")
        return self._template(self._rules[name], f"{self._prefix}expansion_rules.{name[:40]}")

    def _list(self, name: str, used_at: str) -> _Read:
        place, given = f"{self._prefix}lists.{name[:40]}", self._lists.get(name)
        if inline := re.fullmatch(r"(\d{1,12})\.\.(\d{1,12})(?:,(\d{1,12}))?", name):
            bounds = zip(("from", "to", "step"), inline.groups("1"), strict=True)
            return _Read(_number_range(dict(bounds), used_at))
        if given is None or (isinstance(given, Mapping) and given.get("wildcard")):
            problem = "is not in lists" if given is None else "is a wildcard: list its values"
            if self._on_unusable is None:
                raise _refusal(used_at, f"uses {{{name[:40]}}}, which {problem}")
            self._on_unusable(name)
            return _Read(_NOTHING)
        if isinstance(given, Mapping) and "range" in given:
            return _Read(_number_range(given["range"], f"{place}.range"))
        values = given.get("values") if isinstance(given, Mapping) else given
        if not isinstance(values, list | tuple):
            raise _refusal(place, "must be a list of values, or have `values` or `range`")
        self.spend("list_entries", len(values), place)
        return self._values(values, place)

    def _values(self, values: Iterable[object], place: str) -> _Read:
        plain, templates = list[Said](), list[_Read]()
        for at, entry in enumerate(values):
            said, value = (
                (entry.get("in"), entry.get("out")) if type(entry) is dict else (entry,) * 2
            )
            text = str(said) if type(said) in (int, float) else said
            if isinstance(text, str) and _SYNTAX.search(_REMARK.sub("", text)):
                read = self._template(text, f"{place}[{at}]")
                mark = _Read(nodes.SlotValue(None if said is entry else value))
                templates.append(_group(nodes.Sequence, [read, mark], place))
            elif isinstance(text, str) and text.strip() and len(text) <= MAX_VALUE_CHARS:
                plain.append(Said(text, value))
            else:
                wanted = f"a text of 1 to {MAX_VALUE_CHARS} characters, or have `in` and `out`"
                raise _refusal(f"{place}[{at}]", f"must be {wanted}")
        return _group(nodes.Choice, [_Read(Words(tuple(plain)))] * bool(plain) + templates, place)


def _group(
    kind: Callable[[tuple[Node, ...]], Node], parts: list[_Read], place: str, copies: int = 1
) -> _Read:
    if len(parts) == 1:
        return parts[0]
    if (depth := 1 + max((part.depth for part in parts), default=0)) > MAX_DEPTH:
        raise _refusal(place, "is nested too deeply")
    words = copies * sum(part.words for part in parts)
    return _Read(kind(tuple(part.node for part in parts)), words, depth)


def _numbers_joined(items: list[hassil.Expression]) -> list[hassil.Expression]:
    """hassil cuts at every space, but "twenty one" has to be one piece to be written as 21."""

    def is_number(item: hassil.Expression) -> bool:
        words = item.text.split() if isinstance(item, hassil.TextChunk) else []
        return bool(words) and all(word in NUMBER_NAMES or word in SCALE_ZEROS for word in words)

    joined: list[Any] = []
    for item in items:
        if (
            joined
            and isinstance(item, hassil.TextChunk)
            and is_number(item)
            and is_number(joined[-1])
        ):
            joined[-1] = hassil.TextChunk(joined[-1].original_text + item.original_text)
        else:
            joined.append(item)
    return joined


def _depth_of(text: str, place: str) -> int:
    """Also names a bracket without its partner, of which hassil's errors give no position."""
    opened, deepest = list[re.Match[str]](), 0
    for mark in _BRACKET.finditer(text):
        if mark[0] in _OPENING.values():
            opened.append(mark)
            deepest = max(deepest, len(opened))
        elif mark[0] in _OPENING and not (opened and opened[-1][0] == _OPENING[mark[0]]):
            opened = opened[-1:] or [mark]
            break
        elif mark[0] in _OPENING:
            opened.pop()
    if opened:
        where = f"{opened[-1][0]!r} at character {opened[-1].start() + 1}"
        raise _refusal(place, f"has a {where} without its partner")
    if deepest > MAX_DEPTH // 6:
        raise _refusal(place, "is nested too deeply")
    return deepest


def _number_range(given: object, place: str) -> nodes.NumberRange:
    fields = _object(given, place)
    bounds: list[Any] = [fields.get("from"), fields.get("to"), fields.get("step", 1)]
    bounds = list(map(_whole_number, bounds))
    if not all(type(each) is int and abs(each) <= _MAX_NUMBER for each in bounds):
        raise _refusal(place, "needs whole numbers in `from`, `to` and any `step`")
    first, last, step = bounds
    if first > last or step < 1:
        raise _refusal(place, "needs `from` to be at most `to`, and a positive `step`")
    fractions, multiplier = fields.get("fractions"), fields.get("multiplier")
    if fractions not in tuple(_PARTS):
        raise _refusal(f"{place}.fractions", "must be halves or tenths")
    is_number = isinstance(multiplier, int | float) and abs(multiplier) <= _MAX_NUMBER
    if multiplier is not None and not is_number:
        raise _refusal(f"{place}.multiplier", "must be a number")
    return nodes.NumberRange(first, last, step, _PARTS[fractions], multiplier)


def _whole_number(value: object) -> object:
    """A form's parts are text, and so is a quoted number in YAML. Some tools write 5 as 5.0."""
    found = isinstance(value, str | float) and re.fullmatch(r"(-?[0-9]{1,13})(?:\.0)?", str(value))
    return int(found[1]) if found else value


def _object(value: object, place: str) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise _refusal(place, "must be an object")
    return value or {}


def _refusal(place: str, problem: str) -> InvalidInputError:
    return InvalidInputError(f"{place} {problem}", "invalid_value", "expect")
