"""What a result holds of that which the client expects, and how sure that is."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from macaw.engine import Expectation, Grammar, Notice, Reading, Result, ValueKind
from macaw.text.expected.confidence import OF_SENTENCES, OF_TEXT, OF_VALUES
from macaw.text.expected.kinds import Progress
from macaw.text.expected.readings import Match, with_shares
from macaw.text.expected.worded import with_english_marks
from macaw.text.formatting.values import with_plain_numbers
from macaw.text.phrases import match_in_text

# A length or a pattern may choose a reading up to this many times less likely than the best.
MAX_ODDS_AGAINST = 20
# One in ten wrong numbers has the right check digit, so that may choose only among close rivals.
MAX_ODDS_AGAINST_CARD = 2.5
CHANCE_OF_CHECK_DIGIT = 0.1
# How far a sentence's log-probability may lie behind the free text's.
SENTENCE_MARGIN = 4.0
SENTENCE_MARGIN_PER_WORD = 0.2
# This far behind it, a sentence is as often wrong as right.
EVEN_ODDS_SHORTFALL = 3.0

_KINDS_WITH_WORDS = ("date", "time", "money", "email")
_ONLY_FIGURES = Notice(
    "value_words_ignored", "outside English, this kind of value is read only from figures and signs"
)


def match_of(result: Result, expect: Expectation) -> Match | None:
    """The engine's own match, or else the one in its readings or its text."""
    if not expect or not result.text or result.match == "":
        return None
    if result.match is not None and result.match_confidence is not None:
        return Match(result.match, result.match_confidence, result.slots)
    if isinstance(expect, ValueKind):
        return _value(result, expect.spoken_in(result.language))
    if isinstance(expect, Grammar):
        return _sentence(result, expect)
    is_chosen = result.match is not None and expect != "digits"
    value = result.match if is_chosen else match_in_text(result.match or result.text, expect)
    return Match(value, OF_TEXT(result.confidence)) if value else None


def with_match(result: Result, expect: Expectation) -> Result:
    """Searches in the worker, since a long list would hold up the gateway's event loop."""
    is_worded = isinstance(expect, ValueKind) and expect.kind in _KINDS_WITH_WORDS
    if is_worded and result.text and _is_foreign(result) and _ONLY_FIGURES not in result.warnings:
        result = replace(result, warnings=(*result.warnings, _ONLY_FIGURES))
    if not (match := match_of(result, expect)):
        return replace(result, match="") if expect else result
    return replace(result, match=match.value, match_confidence=match.confidence, slots=match.slots)


def value_progress(result: Result, expect: ValueKind) -> Progress:
    """By the likeliest reading: a match of another length leaves time for more to come."""
    shares = value_shares(result, expect)
    likeliest, match = max(shares, key=shares.__getitem__), match_of(result, expect)
    is_as_long = match is not None and len(match.value) == len(likeliest)
    return expect.spoken_in(result.language).progress(
        match.value if match and is_as_long else likeliest
    )


def value_shares(result: Result, expect: ValueKind) -> dict[str, float]:
    """The probability of each value, valid or not. The empty one stands for none."""
    shares: dict[str, float] = defaultdict(float)
    expect = expect.spoken_in(result.language)
    for text, share in with_shares(result.readings or (Reading(result.text),)):
        text = with_plain_numbers(text, result.language)
        is_foreign = _is_foreign(result) and expect.kind in ("money", "number")
        values = expect.read(with_english_marks(text) if is_foreign else text) or [""]
        for value in values:
            shares[value] += share / len(values)
    return shares


def _is_foreign(result: Result) -> bool:
    return result.language not in ("en", None)


def _value(result: Result, expect: ValueKind) -> Match | None:
    shares = value_shares(result, expect)
    valid = {value: share for value, share in shares.items() if value and expect.is_valid(value)}
    best = max(valid, key=valid.__getitem__, default="")
    if not best or valid[best] < max(shares.get("", 0), max(shares.values()) / MAX_ODDS_AGAINST):
        return None
    as_long = (share for value, share in shares.items() if len(value) == len(best))
    if expect.kind == "card" and valid[best] < max(as_long) / MAX_ODDS_AGAINST_CARD:
        return None
    if not result.readings:
        return Match(best, OF_TEXT(result.confidence * valid[best]))
    # The speaker may really have said what is not valid, though that is much the rarer.
    invalid_weight = 1 / MAX_ODDS_AGAINST + CHANCE_OF_CHECK_DIGIT * (expect.kind == "card")
    rivals = sum(valid.values()) + (1 - sum(valid.values())) * invalid_weight
    return Match(best, OF_VALUES(valid[best] / rivals))


def _sentence(result: Result, grammar: Grammar) -> Match | None:
    if not (found := list(_sentences(result, grammar))):
        return None
    best, _ = max(found, key=lambda pair: pair[0].confidence)
    share = sum(match.confidence for match, _ in found if match.slots == best.slots)
    if not result.readings:
        return replace(best, confidence=OF_TEXT(result.confidence))
    margin = SENTENCE_MARGIN + SENTENCE_MARGIN_PER_WORD * len(best.value.split())
    if (shortfall := -max(logprob for _, logprob in found)) > margin:
        return None
    return replace(
        best, confidence=OF_SENTENCES(share / (1 + math.exp(shortfall - EVEN_ODDS_SHORTFALL)))
    )


def _sentences(result: Result, grammar: Grammar) -> Iterator[tuple[Match, float]]:
    """Each with its share of the probability, and its log-probability."""
    own = with_plain_numbers(result.text, result.language, in_english_too=True)
    readings = result.readings
    if not any(grammar.key(each.text) == grammar.key(result.text) for each in readings):
        text = next((text for text in (result.text, own) if grammar.read(text)), None)
        readings += (Reading(text),) if text else ()
    for reading, (text, share) in zip(readings, with_shares(readings), strict=True):
        if read := grammar.read(text):
            yield Match(read[0], share, read[1]), reading.logprob
