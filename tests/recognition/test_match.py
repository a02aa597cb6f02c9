"""Choosing a match among an engine's readings."""

import numpy as np
import pytest

from macaw.batch.matches import FileMatch
from macaw.engine import Pass, Reading, Request, Result, ValueKind
from macaw.recognition.expected import add_readings
from macaw.recognition.match import match_of, with_match
from macaw.recognition.recovery import Recovery
from macaw.text.expected.options import parse_expect

CARD = ValueKind("card")
VALID, INVALID = "4111 1111 1111 1111", "4111 1111 1111 1119"


def heard(*readings, text=None, language="en"):
    listed = tuple(Reading(*each) for each in readings)
    return Result(text or listed[0].text, language, confidence=0.9, readings=listed)


def test_a_check_digit_chooses_between_readings_that_the_audio_supports():
    assert match_of(heard((INVALID, 0), (VALID, -0.7)), CARD).value == "4111111111111111"


def test_a_check_digit_never_mends_a_number_that_was_heard_clearly():
    assert match_of(heard((INVALID, 0), (VALID, -2)), CARD) is None
    assert match_of(heard(text=INVALID), CARD) is None


def test_spellings_of_one_value_pool_their_probability_and_rivals_lower_the_confidence():
    digits = ValueKind("digits")
    close = match_of(heard(("50", 0), ("15", -0.3), ("one five", -0.3)), digits)
    clear = match_of(heard(("15", 0), ("50", -5)), digits)
    assert close.value == clear.value == "15"
    assert 0 < close.confidence < 0.75 < clear.confidence < 1


def test_words_that_are_likelier_than_any_value_match_nothing():
    assert match_of(heard(("Bye.", 0), ("5", -2)), ValueKind("digits")) is None


def test_number_words_of_another_language_are_read():
    assert (
        match_of(heard(text="zweihundertfünf", language="de"), ValueKind("number")).value == "205"
    )


def test_another_language_has_its_own_marks_and_order_and_a_warning():
    money = with_match(heard(text="Das macht 1.250,50 €.", language="de"), ValueKind("money"))
    date = with_match(heard(text="3.4.1985", language="sv"), ValueKind("date"))
    assert (money.match, date.match) == ("1250.50 EUR", "1985-04-03")
    assert [each.code for each in date.warnings] == ["value_words_ignored"]


def test_a_sentence_must_be_about_as_likely_as_the_free_text():
    grammar = parse_expect({"sentences": ["call {name}"], "lists": {"name": ["Siobhan"]}})
    near, far = (heard(("Call Siobhan", gap), text="Call Shivon") for gap in (-2, -30))
    assert match_of(near, grammar).slots == {"name": "Siobhan"}
    assert match_of(far, grammar) is None
    assert match_of(heard(text="Call Siobhan."), grammar).value == "call Siobhan"


def test_a_value_may_span_two_windows_of_a_file_and_a_checkpoint_between_them():
    before, after = FileMatch(CARD), FileMatch(CARD)
    before.add(heard(("My card is 4111 1111", 0)), 0, channel=0)
    after.restore(before.state())
    after.add(heard(("1111 1111", 0)), 30_000, channel=0)
    assert (before.match, after.match.value) == (None, "4111111111111111")


@pytest.mark.parametrize(
    ("plain", "match", "passes"),
    [("Kevin?", "7", 2), ("Nine.", "9", 1), ("I think that my number is 9.", "9", 1)],
)
def test_only_a_few_doubtful_words_are_heard_again_with_a_prompt(plain, match, passes):
    request = Request(np.ones(16_000, np.float32), expect=ValueKind("digits"))
    variants = {
        "readings": lambda: Pass(heard((plain, 0)), verdict="speech"),
        "prompted_readings": lambda: Pass(heard(("7", 0), text=plain), verdict="speech"),
    }
    recovery = Recovery(None, (), request.duration_s)
    best = add_readings(recovery, request, Pass(heard(text=plain), variants=variants))
    result = recovery.report(best.result)
    assert (result.text, match_of(result, request.expect).value) == (plain, match)
    assert result.retries == passes


def test_a_card_that_is_valid_among_many_guesses_is_doubted():
    guesses = [(VALID[:-1] + digit, 0) for digit in "123456"]
    assert match_of(heard(*guesses), CARD).confidence < 0.75
    assert match_of(heard(*guesses[:1]), CARD).confidence > 0.95
