"""Values of a kind, read from texts as models write them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from macaw.errors import InvalidInputError
from macaw.text.expected.kinds import KINDS, ValueKind
from macaw.text.expected.options import parse_expect, source_of

VISA = "4111111111111111"
SAID = {
    "digits": {
        "Sure, it's four oh double five, thanks.": "4055",
        "Oh, it's 5-1-5-6.": "5156",
        "Oh, six, seven, oh, eight.": "06708",
        "fifty one fifty six": "5156",
        "for 842": "4842",
        "One moment, I think it's 3 8 2.": "382",
        "Four, sorry, five.": "5",
        "1 2 9, sorry, 3 4": "1234",
        "4124, sorry, 4125.": "4125",
        "1234, no, 5678": "5678",
        "one two three four, I mean three five six": "12356",
        "2211 9087, sorry, 9086 3344": "221190863344",
        "No, it's 52, not 53.": "52",
        "Not 4155, 4156.": "4156",
        "It's 4155, sorry to keep you waiting for 2 minutes.": "4155",
        "It's 4155. No, I have two cards.": "4155",
        "4155, sorry, 6 is the last one.": "4156",
        "It has 4 digits, 7.": "7",
        "Sorry, I want to talk to someone.": None,
        "Which one?": None,
        "I don't know.": None,
    },
    "letters": {
        "It's W, double O, D.": "WOOD",
        "B as in boy": "B",
        "H-O-W-E-L-L.": "HOWELL",
        "That's Smith, S-M-I-T-H, thanks.": "SMITH",
        "J. E. F. sorry, S. S.": "JESS",
        "K, E, N, why": "KENY",
        "alpha bravo charlie": "ABC",
        "Mike, M-I-K-E, Mike.": "MIKE",
        "A, L, I": "ALI",
        "S-M-I-T-H, with no E.": "SMITH",
        "OK, it's A B C": "ABC",
        "I don't have a name for you.": None,
    },
    "code": {
        "J P E G four": "JPEG4",
        "V-A-D-R thirty one oh seven": "VADR3107",
        "I have a BX4": "BX4",
        "NO-123": "NO123",
        "Pardon?": None,
    },
    "number": {
        "twelve hundred and five": "1205",
        "About 1,250.5, I think": "1250.5",
        "minus seven": "-7",
        "It's -7.": "-7",
        "Gate B-7.": "7",
        "3-4": None,
        "1-2-5": "125",
        "Four, sorry, five.": "5",
        "twenty one, no, twenty two please": "22",
        "One moment please.": None,
    },
    "date": {
        "Sure, it's March third, eighty five, thanks.": "1985-03-03",
        "the third of March": "--03-03",
        "eleven nine sixty eight": "1968-11-09",
        "3-27-68": "1968-03-27",
        "32768": "1968-03-27",
        "seven fifteen nineteen seventy": "1970-07-15",
        "Sept. 3rd, 1999": "1999-09-03",
        "May 962": "1962-05-09",
        "March 3rd, sorry, 4th, 1985.": "1985-03-04",
        "March 3rd, 1985, sorry, April.": "1985-04-03",
        "March 3rd, 1985, no, 1986.": "1986-03-03",
        "February 30th, 1985": None,
        "2/30/85": None,
        "13/1/85": "1985-01-13",
        "In 1985.": None,
    },
    "time": {
        "quarter to four p m": "15:45",
        "At three thirty.": "03:30",
        "ten to four": "03:50",
        "I need 2 tickets for 7:30": "07:30",
        "noon": "12:00",
        "ten at night": "22:00",
        "4 p.m., sorry, 5 p.m.": "17:00",
        "4:30 p.m., sorry, 5:30": "17:30",
        "27:90": None,
        "Tonight at 8.": "20:00",
        "Tomorrow afternoon, around 3:30.": "15:30",
        "Good evening, at 9 please.": "09:00",
        "Not in the evening, at 7.": "07:00",
        "quarter to one": "12:45",
        "I have 2 kids.": None,
        "3 works for me.": "03:00",
    },
    "money": {
        "forty two dollars and five cents": "42.05 USD",
        "It was nine ninety nine.": "9.99 USD",
        "12 euros": "12.00 EUR",
        "$40, sorry, $50": "50.00 USD",
        "forty euros, sorry, fifty": "50.00 EUR",
        "Give me 2 seconds.": None,
        "5 grand": "5000.00 USD",
        "$5.999": None,
        "minus 20 dollars": "-20.00 USD",
        "It's -$20.50.": "-20.50 USD",
        "negative twelve": "-12.00 USD",
        "That's it - $20.": "20.00 USD",
    },
    "phone": {
        "It's (412) 268-4142.": "4122684142",
        "plus 44 20 7946 0958": "+442079460958",
        "plus four four, 20 7946 0958": "+442079460958",
        "412 268 4142, plus I have a question.": "4122684142",
        "It's 268-4142, area code 412.": "4122684142",
        "Area code 412, then 268-4142.": "4122684142",
    },
    "card": {
        "4111 1111, hold on, 1111 1111, thanks": VISA,
        "4111 1111 1111 1111 1229": VISA,
        "4111 1111. Sorry. 1111 1111.": VISA,
        "4111 1112, sorry, 1111 1111 1111": VISA,
        "4111 1111 1111 1111 and it expires in 2029": VISA,
    },
    "email": {
        "Sure, it's john dot smith at example dot com, thanks.": "john.smith@example.com",
        "ann@example.com, sorry, anna@example.com": "anna@example.com",
        "I have none.": None,
        "no-reply@example.com": "no-reply@example.com",
        "No, it's john.wait@example.no.": "john.wait@example.no",
        "ann at example dot no": "ann@example.no",
    },
}


@pytest.mark.parametrize(
    ("kind", "text", "value"), [(k, *pair) for k, cases in SAID.items() for pair in cases.items()]
)
def test_a_value_is_read_inside_a_sentence_and_after_a_correction(kind, text, value):
    assert ValueKind(kind).read(text) == ([value] if value else [])


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        (ValueKind("digits", 4), "I have 2 cards, the PIN is 345.", "345"),
        (ValueKind("digits", 4), "It's 123, and that's for 1 person.", "123"),
        (ValueKind("digits", 4), "It's 1234. Sorry, I took 2 minutes.", "1234"),
        (ValueKind("digits", 4), "It's 123, hold on, 4 thanks.", "1234"),
        (ValueKind("card"), "4111 1111 1111 111, 1 second please.", VISA[:-1]),
    ],
)
def test_a_count_of_things_neither_completes_a_value_nor_corrects_it(kind, text, value):
    assert kind.read(text) == [value]


def test_scattered_digits_are_not_checked_in_every_combination(monkeypatch):
    checked = []
    monkeypatch.setattr(ValueKind, "progress", lambda _, value: checked.append(value) or "begun")
    ValueKind("phone").read(" ".join(f"{n * n % 97 % 10} or" for n in range(100)))
    assert 0 < len(checked) < 1500


def test_the_region_decides_the_order_of_a_date_and_the_currency():
    assert ValueKind("date", region="GB").read("4 3 85") == ["1985-03-04"]
    assert ValueKind("money", region="GB").read("twelve") == ["12.00 GBP"]


def test_figures_that_give_two_dates_give_both():
    assert sorted(ValueKind("date").read("11968")) == ["1968-01-19", "1968-11-09"]


def test_a_pattern_tells_an_oh_from_a_zero():
    assert ValueKind("code", pattern="9A9").read("one oh oh") == ["1O0"]


@pytest.mark.parametrize(
    ("kind", "value", "is_valid", "progress"),
    [
        (ValueKind("card"), VISA, True, "whole"),
        (ValueKind("card"), "378282246310005", True, "whole"),
        (ValueKind("card"), "4111111111111112", False, "may_go_on"),
        (ValueKind("card"), "411111111111116", False, "begun"),  # Its check digit fits by chance.
        (ValueKind("phone"), "4122684142", True, "whole"),
        (ValueKind("phone"), "2684142", True, "begun"),
        (ValueKind("phone"), "1412268414", True, "begun"),
        (ValueKind("phone", region="GB"), "02079460958", True, "whole"),
        (ValueKind("digits", 4), "123", False, "begun"),
        (ValueKind("digits", 4), "12345", False, "may_go_on"),
        (ValueKind("code", pattern="AA9"), "A19", False, "may_go_on"),
    ],
)
def test_checks_tell_whether_a_value_is_valid_and_whole(kind, value, is_valid, progress):
    assert (kind.is_valid(value), kind.progress(value)) == (is_valid, progress)


@pytest.mark.parametrize(
    ("given_", "cause"),
    [
        ({"kind": "name"}, "kind must be one of digits"),
        ({"kind": ["card"]}, "kind must be one of"),
        ({"kind": "date", "length": 8}, "not for date"),
        ({"kind": "digits", "length": True}, "whole number from 1 to 64"),
        ({"kind": "digits", "pattern": "99"}, "for the kind code"),
        ({"kind": "code", "pattern": "AB1"}, "a letter"),
        ({"kind": "code", "pattern": "A9", "length": 3}, "has 2 places"),
        ({"kind": "date", "max_pause_ms": 100}, "needs a card"),
        ({"kind": "card", "lenght": 16}, "has 'lenght'"),
        ({}, "an object with `kind`"),
    ],
)
def test_a_wrong_kind_is_refused_with_its_cause(given_, cause):
    with pytest.raises(InvalidInputError, match=cause):
        parse_expect(given_)


def test_a_kind_is_shown_as_it_was_understood():
    parsed = parse_expect({"kind": " Code", "pattern": "aa-99", "length": None})
    assert source_of(parsed) == {"kind": "code", "pattern": "AA99"}


_WORDS = [word for cases in SAID.values() for text in cases for word in text.split()]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(_WORDS), max_size=14).map(" ".join))
def test_any_mix_of_words_can_be_read_as_any_kind(text):
    for kind in map(ValueKind, KINDS):
        for value in kind.read(text):
            assert value.strip()
            assert not kind.has_known_end or kind.progress(value) != "absent"
