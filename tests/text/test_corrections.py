import random
from itertools import pairwise

import pytest

from macaw.text.corrections import Line, corrected
from macaw.text.options import TextOptions
from macaw.text.retiming import retimed
from macaw.text.stages import TextChain
from macaw.text.transcript import Segment, Transcript
from macaw.text.words import Word, text_of


def heard(text, start_s=0, step_s=1, length_s=1):
    return [
        Word(f" {word}", start_s + at * step_s, start_s + at * step_s + length_s, 0.4)
        for at, word in enumerate(text.split())
    ]


def transcript(*texts, language="en", **options):
    spoken = [tuple(heard(text, 20 * at)) for at, text in enumerate(texts)]
    segments = [
        Segment(w[0].start_s, w[-1].end_s, text_of(w), w, language=language) for w in spoken
    ]
    return TextChain().apply(Transcript(tuple(segments), language), TextOptions(**options))


def with_texts(current, *texts, original=None, redact=(), speaker=None):
    pairs = zip(current.segments, texts, strict=True)
    lines = [Line(old.start_s, old.end_s, text or old.text, speaker) for old, text in pairs]
    return corrected(current, original or current, lines, redact)


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("one too three", [(0, 1), (1, 2), (2, 3)]),
        ("One, two three!", [(0, 1), (1, 2), (2, 3)]),
        ("one three", [(0, 1), (2, 3)]),
        ("one ab cd three", [(0, 1), (1, 1.5), (1.5, 2), (2, 3)]),
        ("onetwo three", [(0, 2), (2, 3)]),
        ("one two new three", [(0, 1), (1, 1.5), (1.5, 2), (2, 3)]),
        ("new one two three", [(0, 0.5), (0.5, 1), (1, 2), (2, 3)]),
    ],
)
def test_words_that_stay_keep_their_times(text, times):
    words = retimed(text, heard("one two three"), 0, 3)
    assert (text_of(words), [(w.start_s, w.end_s) for w in words]) == (text, times)


def test_an_inserted_word_lies_in_the_pause_and_is_certain():
    words = retimed("one and two", heard("one two", step_s=2), 0, 3)
    assert [(w.start_s, w.end_s, w.probability) for w in words] == [
        (0, 1, 0.4),
        (1, 2, 1),
        (2, 3, 0.4),
    ]


def test_a_word_of_an_unspaced_script_stays_whole():
    earlier = [Word("今天", 0, 1, 0.5), Word("天气", 1, 2, 0.5)]
    words = retimed("今天天汽", earlier, 0, 2)
    assert [(w.text, w.start_s) for w in words] == [("今天", 0), ("天", 1), ("汽", 1.5)]


def test_any_edit_gives_its_text_in_order_and_inside_its_line():
    rng, pieces = random.Random(0), ["a", "bb", "Bb,", "-", "3.5", "中", "文。", "[X_1]", "¿qué?"]
    for _ in range(500):
        old, new = (" ".join(rng.choices(pieces, k=rng.randint(low, 8))) for low in (0, 1))
        words = retimed(new, heard(old, 1, length_s=rng.choice([0, 0.5, 1])), 1, 7)
        assert text_of(words) == new
        times = [1, *(time for word in words for time in (word.start_s, word.end_s)), 7]
        assert all(a <= b + 1e-9 for a, b in pairwise(times)), (old, new)


def test_a_value_outlasts_an_edit_beside_it_but_not_one_inside_it():
    current = transcript("it cost forty two dollars today", smart_format=True)
    beside = with_texts(current, "It costs $42 today")
    assert [entity.value for entity, _ in beside.values] == ["42.00 USD"]
    assert with_texts(current, "it cost $43 today").values == []


def test_joined_lines_keep_the_times_of_words_that_had_no_space():
    parts = [
        Segment(at, at + 1, text, (Word(text, at, at + 1, 1),)) for at, text in ((0, "a"), (9, "b"))
    ]
    current = Transcript(tuple(parts))
    joined = corrected(current, current, [Line(0, 10, "a b")], ())
    assert [(word.start_s, word.end_s) for word in joined.words] == [(0, 1), (9, 10)]


def test_going_back_to_the_original_text_brings_back_its_words():
    original = transcript("one two three")
    current = with_texts(original, "something else")
    assert with_texts(current, "one two three", original=original) == original


def test_new_secrets_are_masked_under_numbers_of_their_own():
    said = "hello there", "write to ann@example.com"
    current = transcript(*said, redact=("email",))
    assert current.segments[1].text == "write to [EMAIL_ADDRESS_1]"
    once = with_texts(current, "send it to bob@example.com", None, redact=["email"])
    assert once.text == "send it to [EMAIL_ADDRESS_2] write to [EMAIL_ADDRESS_1]"
    twice = with_texts(once, "Hi [EMAIL_ADDRESS_2]", "or [EMAIL_ADDRESS_1]", redact=["email"])
    assert twice.text == "Hi [EMAIL_ADDRESS_2] or [EMAIL_ADDRESS_1]"


@pytest.mark.parametrize(
    "typed", ["4111 1111 1111 1111", "[CREDIT_CARD_1] 41", "[CARD_4111111111111111]"]
)
def test_no_digits_of_a_card_get_in(typed):
    current = transcript("my card is 5500 0000 0000 0004", redact=("pci",))
    result = with_texts(current, f"my card is {typed}", redact=["pci"], speaker="Ann 4111 1111")
    assert "41" not in repr(result)


def test_the_line_before_tells_that_two_digits_are_a_secret():
    for before, text in (("your card number please", "[CREDIT_CARD_1]"), ("your age please", "87")):
        current = transcript(before, "pardon", redact=("pci",))
        assert with_texts(current, None, "87", redact=["pci"]).segments[1].text == text


def test_redaction_leaves_lines_and_names_that_hold_nothing_new():
    current = transcript("my card is 5500 0000 0000 0004", "fine", redact=("pci",))
    result = with_texts(current, None, "Fine.", redact=["pci"], speaker="Caller 2")
    assert result.segments[0].words[-1].entity == current.segments[0].words[-1].entity
    assert [(each.text, each.speaker) for each in result.segments] == [
        ("my card is [CREDIT_CARD_1]", "Caller 2"),
        ("Fine.", "Caller 2"),
    ]


@pytest.mark.parametrize(
    ("name", "stored"),
    [
        ("Ann four one one one one one one one", "Ann [NUMBER_1]"),
        ("ann at example dot com", "[EMAIL_ADDRESS_1]"),
        ("Speaker Two", "Speaker Two"),
        ("Caller 22", "Caller 22"),
        ("April", "April"),
        ("B", "B"),
    ],
)
def test_a_name_is_redacted_even_if_it_has_only_letters(name, stored):
    result = with_texts(transcript("fine"), None, redact=["pci", "pii"], speaker=name)
    assert result.segments[0].speaker == stored


def test_a_line_in_a_language_without_redaction_is_masked_whole():
    current = transcript("guten Tag", language="de", redact=("pci",))
    assert with_texts(current, "vier eins eins eins", redact=["pci"]).text == "[REDACTED_1]"
