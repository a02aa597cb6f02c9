"""The passes that keep a text, and search its audio again for what the client expects."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

from macaw.engine import Expectation, Grammar, Guide, Pass, Reading, Result, ValueKind, Variant
from macaw_whisper.decoding.letters import LetterModel
from macaw_whisper.decoding.near_misses import SoundIndex
from macaw_whisper.decoding.prompt import listed
from macaw_whisper.decoding.readings import Margins
from macaw_whisper.model import Model
from macaw_whisper.network import Decoded
from macaw_whisper.vocabulary import Vocabulary

# The first pass has already visited most of what lies this close, so little is computed anew.
_VALUE_MARGINS = Margins(best=3.0, free=20.0)
_PLAIN_MARGINS = Margins(best=3.0, free=2.5)
# A beam in the middle of a word, such as "ice" of "iced", has yet to pay for the rest of it.
_PROMPTED_MARGINS = Margins(best=7.0, free=9.0)
# Unprompted, Whisper thinks a lone "Kevin" far likelier than a lone "seven".
_DIGITS_PROMPT = "The digits are: 0, 1, 2, 3, 4, 5, 6, 7, 8, 9. Next digit:"
_DIGITS_MARGINS = Margins(best=4.5, free=20.0)
# A sentence of the grammar whose every word is likelier than this needs no search.
_CLEAR_LOGPROB = -1.0
_SOUNDS = WeakKeyDictionary[Grammar, SoundIndex]()


_Search = Callable[[Guide, Margins, Sequence[int]], tuple[Reading, ...]]
_Searches = dict[Variant, Callable[[], tuple[Reading, ...]]]


def expected_passes(
    model: Model,
    expect: Expectation,
    decoded: Decoded,
    done: Pass,
    with_work: Callable[[Pass], Pass],
) -> dict[Variant, Callable[[], Pass]]:
    def with_fields(**fields: Any) -> Pass:
        return with_work(replace(done, result=replace(done.result, **fields)))

    def with_readings(search: Callable[[], tuple[Reading, ...]]) -> Callable[[], Pass]:
        return lambda: with_fields(readings=search())

    if isinstance(expect, Guide) and decoded.readings:
        if isinstance(expect, Grammar):
            searches = _for_sentences(expect, decoded.readings, done.result, model)
        else:
            searches = _for_values(expect, decoded.readings, done.result, model)
        return {variant: with_readings(search) for variant, search in searches.items()}
    if expect and isinstance(expect, tuple) and (score := decoded.match):
        phrases = expect

        def scored() -> Pass:
            match, confidence = score(model.answers(phrases))
            return with_fields(match=match, match_confidence=confidence)

        return {"answers": scored}
    return {}


def _for_values(kind: ValueKind, search: _Search, heard: Result, model: Model) -> _Searches:
    def plain() -> tuple[Reading, ...]:
        return search(kind, _VALUE_MARGINS, ())

    def prompted() -> tuple[Reading, ...]:
        return search(kind, _DIGITS_MARGINS, model.vocabulary.encode(_DIGITS_PROMPT))

    if heard.language == "en" and kind.alphabet == "A":
        return {"readings": lambda: _favouring_names(plain(), kind, model)}
    if heard.language == "en" and kind.alphabet == "9":
        return {"readings": plain, "prompted_readings": prompted}
    return {"readings": plain}


def _for_sentences(grammar: Grammar, search: _Search, heard: Result, model: Model) -> _Searches:
    def plain() -> tuple[Reading, ...]:
        words = (each for each in heard.tokens if model.vocabulary.is_word(each.id))
        if all(each.logprob > _CLEAR_LOGPROB for each in words) and grammar.read(heard.text):
            return (Reading(heard.text),)
        return search(grammar, _PLAIN_MARGINS, ())

    def prompted() -> tuple[Reading, ...]:
        return search(grammar, _PROMPTED_MARGINS, _grammar_prompt(grammar, heard.text, model))

    return {"readings": plain, "prompted_readings": prompted}


def _grammar_prompt(grammar: Grammar, text: str, model: Model) -> list[int]:
    """Whisper thinks a grammar's rare words unlikely, whatever it hears, until it has read them."""
    if grammar not in _SOUNDS:
        _SOUNDS[grammar] = SoundIndex(grammar.phrases())
    near = sorted(_SOUNDS[grammar].near(text))
    return listed(near, model.vocabulary) + model.vocabulary.encode(grammar.sample)


def _favouring_names(
    readings: tuple[Reading, ...], kind: ValueKind, model: Model
) -> tuple[Reading, ...]:
    bonus = _letter_model(model.vocabulary).bonus
    return tuple(
        replace(each, logprob=each.logprob + bonus("".join(kind.read(each.text))))
        for each in readings
    )


@cache
def _letter_model(vocabulary: Vocabulary) -> LetterModel:
    return LetterModel(vocabulary.capitalised_words())
