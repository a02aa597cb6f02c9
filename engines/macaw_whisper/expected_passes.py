"""The passes that keep a text, and search its audio again for what the client expects."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

from macaw.engine import Expectation, Grammar, Pass, Reading, ValueKind, Variant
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


def expected_passes(
    model: Model,
    expect: Expectation,
    decoded: Decoded,
    done: Pass,
    with_work: Callable[[Pass], Pass],
) -> dict[Variant, Callable[[], Pass]]:
    def with_fields(**fields: Any) -> Pass:
        return with_work(replace(done, result=replace(done.result, **fields)))

    search, text = decoded.readings, done.result.text
    if search and isinstance(expect, ValueKind):

        def values() -> Pass:
            readings = search(expect, _VALUE_MARGINS, ())
            if expect.kind == "letters" and done.result.language == "en":
                readings = _favouring_names(readings, expect, model)
            return with_fields(readings=readings)

        def digits() -> Pass:
            hints = model.vocabulary.encode(_DIGITS_PROMPT)
            return with_fields(readings=search(expect, _DIGITS_MARGINS, hints))

        if expect.alphabet == "9" and done.result.language == "en":
            return {"readings": values, "prompted_readings": digits}
        return {"readings": values}
    if search and isinstance(expect, Grammar):

        def plain() -> Pass:
            words = (each for each in done.result.tokens if model.vocabulary.is_word(each.id))
            if all(each.logprob > _CLEAR_LOGPROB for each in words) and expect.read(text):
                return with_fields(readings=(Reading(text),))
            return with_fields(readings=search(expect, _PLAIN_MARGINS, ()))

        def prompted() -> Pass:
            hints = _grammar_prompt(expect, text, model)
            return with_fields(readings=search(expect, _PROMPTED_MARGINS, hints))

        return {"readings": plain, "prompted_readings": prompted}
    if expect and isinstance(expect, tuple) and (score := decoded.match):
        phrases = expect

        def scored() -> Pass:
            match, confidence = score(model.answers(phrases))
            return with_fields(match=match, match_confidence=confidence)

        return {"answers": scored}
    return {}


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
