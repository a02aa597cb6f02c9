"""What the search for hot words may change in a transducer's plain result."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from macaw.engine import Word
from macaw_sherpa.hot_words import HotWords

LETTERS = " abcdefghijklmnopqrstuvwxyzABYNZ:#@/"


def timed(text):
    """A word a second. An underscore is a pause, and each + after a word holds it a second more."""
    words, clock_s = [], 0
    for word in text.split():
        end_s = clock_s + 1 + word.count("+")
        if word != "_":
            words.append(Word(f" {word.strip('+')}", clock_s, end_s, 1.0))
        clock_s = end_s
    return words


@pytest.mark.parametrize(
    ("plain", "searched", "expected"),
    [
        ("call sin trava now", "call Zyntrava+ now", "call Zyntrava now"),
        ("in knew york.", "in New York.", "in New York."),
        ("in new york", "in New York", "in New York"),
        ("call sintrava now", "", "call sintrava now"),
        ("call _ now", "call Zyntrava now", "call now"),
        ("call me now", "tall tea cow", "call me now"),
        ("please call sintrava right now", "_ _ Zyntrava", "please call Zyntrava right now"),
        ("a knew car", "a New car", "a knew car"),
    ],
)
def test_only_a_listed_term_replaces_words(plain, searched, expected):
    words = HotWords(["Zyntrava", "New York"], LETTERS).put_into(timed(plain), timed(searched))
    assert "".join(word.text for word in words).strip() == expected


SENTENCES = st.lists(st.sampled_from(["a", "b+", "c", "_", "Z", "Z++"]), max_size=8).map(" ".join)


@given(SENTENCES, SENTENCES)
def test_words_stay_in_order_and_none_goes_without_a_term_in_its_place(plain, searched):
    words = HotWords(["Z"], LETTERS).put_into(timed(plain), timed(searched))
    assert all(before.end_s <= after.start_s for before, after in pairwise(words))
    assert all(word in timed(plain) for word in words if word.text != " Z")
    assert bool(words) == bool(timed(plain))
    if "Z" not in searched:
        assert words == timed(plain)


def test_terms_that_the_library_would_misread_are_left_out_and_named():
    hot_words = HotWords(["a/b", "to :x", "#tag", "né", "c#", "Zyntrava"], LETTERS)
    assert hot_words.for_library == "c#/Zyntrava"
    (warning,) = hot_words.warnings
    assert warning.code == "hot_words_trimmed"
    assert warning.message.startswith("4 of")
