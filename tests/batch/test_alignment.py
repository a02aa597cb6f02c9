"""The matching of a script with a transcript. The route's tests have the real model."""

import random

import numpy as np
import pytest

from macaw.batch.alignment.gaps import Placement
from macaw.batch.alignment.result import check_match, is_found, segments_of, unscripted_speech
from macaw.batch.segments import build_segments
from macaw.batch.windows import Window
from macaw.engine import Result, Word
from macaw.errors import InvalidInputError
from macaw.text.script.reader import read_script
from macaw.text.script.words import words_of
from macaw.text.transcript import Segment
from macaw.vad import SpeechSpan

_LETTERS = random.Random(0)
VOCABULARY = [
    "".join(_LETTERS.choices("abcdefghiklmnoprstuw", k=2 + n // 9 % 7)) for n in range(900)
]
ZIPF = [1 / rank for rank in range(1, 901)]


def sentences(count, seed):
    rng = random.Random(seed)
    return [rng.choices(VOCABULARY, ZIPF, k=rng.randint(8, 16)) for _ in range(count)]


def written(some):
    return " ".join(" ".join(words) + "." for words in some)


def aligned(script, heard):
    """The heard word at index n lasts from n s to n + 0.9 s."""
    timed = tuple(Word(f" {text}", at, at + 0.9, 1) for at, text in enumerate(heard.split()))
    words = words_of(read_script(script))
    placement = Placement(words, [Segment(0, len(timed), heard, timed)])
    placement.settle_by_spelling()
    check_match(placement)
    result = [word for _, each in segments_of(words, placement, False) for word in each.words]
    assert [word.text.strip() for word in result] == script.split()
    times_s = [time_s for word in result for time_s in (word.start_s, word.end_s)]
    assert times_s == sorted(times_s)
    return result, [passage.text for passage in unscripted_speech(placement)]


@pytest.mark.parametrize("seed", range(6))
def test_it_recovers_after_passages_that_only_one_side_has(seed):
    rng, script, heard, truths = random.Random(seed), [], [], []
    for index, words in enumerate(sentences(60, seed)):
        is_said, is_written = index % 9 != 4, index % 9 != 7
        if is_written:
            script.append(words)
            truths += [len(heard) + at if is_said else None for at in range(len(words))]
        if is_said:
            heard += [word + "e" if rng.random() < 0.08 else word for word in words]
    result, unscripted = aligned(written(script), " ".join(heard))
    starts = [word.start_s if is_found(word) else None for word in result]
    assert np.mean([a == b for a, b in zip(starts, truths, strict=True)]) > 0.98
    assert len(unscripted) == 6


def test_a_text_that_repeats_keeps_its_order():
    verse = written(sentences(2, 1))
    result, _ = aligned(" ".join([verse] * 60), " ".join([verse] * 60))
    assert [word.start_s for word in result] == list(range(len(result)))


def test_a_script_may_be_for_a_part_of_the_recording_and_the_other_way_round():
    whole = sentences(300, 2)
    part, first = whole[200:202], sum(map(len, whole[:200]))
    result, _ = aligned(written(part), written(whole))
    assert [word.start_s for word in result] == list(range(first, first + len(result)))
    result, _ = aligned(written(whole), written(part))
    found = [at for at, word in enumerate(result) if is_found(word)]
    assert found == list(range(first, first + sum(map(len, part))))


@pytest.mark.parametrize(("own", "other"), [(1, 1), (1, 300), (300, 1), (300, 300), (3, 0)])
def test_a_script_of_another_recording_is_refused(own, other):
    with pytest.raises(InvalidInputError) as caught:
        aligned(written(sentences(own, 3)), written(sentences(other, 4)))
    assert caught.value.code == "script_mismatch"


@pytest.mark.parametrize(
    ("script", "heard"),
    [
        ("Yes.", "yes"),
        ("It cost twenty five — or thirty.", "it cost 25 or 30"),
        (
            "We met in 1985, at O\u2019Neill\u2019s café.",
            "we met in nineteen eighty five at oneal's cafe",
        ),
        ("A well-known harangue, he said.", "a well known her rang he said"),
    ],
)
def test_other_spellings_of_the_same_speech_are_found(script, heard):
    result, unscripted = aligned(script, heard)
    assert (all(map(is_found, result)), unscripted) == (True, [])


@pytest.mark.parametrize(
    ("times_s", "first_start_s"),
    [
        pytest.param((0.2, 1.8), 6.0, id="stretched back over music"),
        pytest.param((1.4, 1.5), 6.0, id="in the pause that was kept"),
        pytest.param((0.3, 1.0), 0.3, id="really said before the pause"),
    ],
)
def test_a_sentences_first_word_lies_within_its_own_speech(times_s, first_start_s):
    spans = SpeechSpan(300, 1300, 1364), SpeechSpan(6300, 8000, 8064)
    window = Window(np.zeros(62_400, "f4"), ((0, 1600), (6000, 8300)), spans)
    words = Word(" You", *times_s, 1), Word(" know.", 1.9, 2.5, 1)
    first, *_ = build_segments(window, Result("You know.", words=words), None)
    assert first.start_s == pytest.approx(first_start_s, abs=0.15)
