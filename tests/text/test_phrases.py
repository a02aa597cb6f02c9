import pickle

import pytest

from macaw.engine import PhraseList, Result
from macaw.errors import InvalidInputError
from macaw.recognition.match import match_of
from macaw.text.expected.options import parse_expect
from macaw.text.phrases import hot_word_list, match_in_text


def test_a_list_loses_blanks_and_doubles_and_keeps_its_order():
    assert hot_word_list([" Ana  Lúcia ", "", "X-200", "Ana Lúcia"]) == ("Ana Lúcia", "X-200")


def test_equal_lists_have_one_digest_wherever_they_are():
    terms = hot_word_list(["a b", "c"])
    assert pickle.loads(pickle.dumps(terms)).digest == PhraseList(("a b", "c")).digest
    assert terms.digest != PhraseList(("a", "b c")).digest


@pytest.mark.parametrize(
    ("parse", "value", "cause"),
    [
        (
            hot_word_list,
            [f"t{n}" for n in range(10_001)],
            "10,001 entries, and the limit is 10,000",
        ),
        (hot_word_list, ["x" * 400_001], "400,001 characters"),
        (parse_expect, [f"t{n}" for n in range(1_001)], "1,001 entries, and the limit is 1,000"),
        (parse_expect, ["x" * 201], "up to 200 characters"),
        (parse_expect, ["yes", "?!"], "holds no word"),
        (parse_expect, "yes", "a list of phrases"),
    ],
)
def test_a_bad_list_is_refused_with_the_cause(parse, value, cause):
    with pytest.raises(InvalidInputError, match=cause):
        parse(value)


def test_lists_at_the_limits_are_taken():
    assert len(hot_word_list(f"t{n}" for n in range(10_000))) == 10_000
    assert len(parse_expect([f"t{n}" for n in range(1_000)])) == 1_000
    assert [parse_expect(value) for value in (" Digits", None, "", [])] == ["digits", (), (), ()]


@pytest.mark.parametrize(
    ("text", "phrases", "match"),
    [
        ("Uh, billing please.", ["Sales", "Billing"], "Billing"),
        ("Nothing.", ["no", "thing"], None),
        ("No thanks.", ["no", "no thanks"], "no thanks"),
        ("5.", ["four", "five"], "five"),
        ("Twenty-five", ["5", "25"], "25"),
        ("I don\u2019t know", ["don't know"], "don't know"),
        ("我要退款。", ["退款", "订单"], "退款"),
    ],
)
def test_a_phrase_is_found_as_whole_words(text, phrases, match):
    assert match_in_text(text, tuple(phrases)) == match


@pytest.mark.parametrize(
    ("text", "digits"),
    [
        ("It's 555-0199.", "5550199"),
        ("Oh, four oh double five", "4055"),
        ("double oh seven", "007"),
        ("one eight hundred", "1800"),
        ("one eight hundred five five five one two one two", "18005551212"),
        ("One, eight hundred five, five, five.", "1800555"),
        ("eight hundred five five five", "800555"),
        ("1 8 hundred twenty two twenty two", "18002222"),
        ("nine thousand one oh one", "9000101"),
        ("four hundred twelve, five five five", "412555"),
        ("3 hundred and twenty one thousand and five", "321005"),
        ("one hundred two hundred", "100200"),
        ("twenty, one", "201"),
        ("two hundred and six, twenty one", "20621"),
        ("two thousand five hundred twenty", "2520"),
        ("twenty zero", "200"),
        ("\u0663\u0664", "34"),
        ("No idea.", None),
    ],
)
def test_digits_are_read_from_figures_and_words(text, digits):
    assert match_in_text(text, "digits") == digits


def test_an_engine_that_scored_is_believed_and_one_that_did_not_is_read():
    expect = ("yes", "no")
    assert match_of(Result("Yes.", match="no"), expect).value == "no"
    assert match_of(Result("Yes.", match=""), expect) is None
    assert match_of(Result("Yes."), expect).value == "yes"
    assert match_of(Result("", match="yes"), expect) is None


@pytest.mark.parametrize("parse", [hot_word_list, parse_expect])
def test_a_huge_list_is_refused_before_any_entry_is_tidied(parse):
    class Untouchable(str):
        def split(self):
            raise AssertionError

    with pytest.raises(InvalidInputError, match="1,900,000 entries"):
        parse([Untouchable("a")] * 1_900_000)
    with pytest.raises(InvalidInputError, match="6,000,000 characters"):
        parse([Untouchable("a " * 3_000_000)])
    assert parse(["a", ""] * 1_500) == ("a",)
