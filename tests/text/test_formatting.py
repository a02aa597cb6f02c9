import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.text import dictated, in_words, written


def formatted(text, language="en", **options):
    transcript = written(text, language, smart_format=True, **options)
    return transcript.text, [(entity.type, entity.value) for entity, _ in transcript.values]


@pytest.mark.parametrize(
    ("said", "text", "kind", "value"),
    [
        ("9, 9. 4, 4.", "9944.", "digits", "9944"),
        ("four oh double five", "4055", "digits", "4055"),
        ("eleven twenty seven", "1127", "digits", "1127"),
        ("For one two four", "4124", "digits", "4124"),
        ("O-6708.", "06708.", "digits", "06708"),
        ("one eight hundred 555 one two one two", "1-800-555-1212", "phone", "18005551212"),
        ("Call (415) 555-0132.", "Call 415-555-0132.", "phone", "4155550132"),
        ("plus 44 20 7946 0958", "+44 20 7946 0958", "phone", "+442079460958"),
        ("4242. 4242-4242, 42 42, I think", "4242 4242 4242 4242, I think", "card", "42" * 8),
        ("4242 4242 4242 4243", "4242424242424243", "digits", "4242424242424243"),
        ("3 hundred and twenty one", "321", "number", "321"),
        ("twelve hundred and five", "1205", "number", "1205"),
        ("about two point five million cars", "about 2,500,000 cars", "number", "2500000"),
        ("minus twenty degrees", "minus 20 degrees", "number", "-20"),
        ("Room twelve oh five", "Room 1205", "digits", "1205"),
        ("up five percent", "up 5%", "number", "5"),
        ("in nineteen eighty five", "in 1985", "number", "1985"),
        ("W, double O, D", "WOOD", "letters", "WOOD"),
        ("B as in boy", "B", "letters", "B"),
        ("It's N-G-U-Y-E-N.", "It's NGUYEN.", "letters", "NGUYEN"),
        ("J P E G four", "JPEG4", "code", "JPEG4"),
        ("KLMU 5274", "KLMU5274", "code", "KLMU5274"),
        ("March third, eighty five", "March 3, 1985", "date", "1985-03-03"),
        ("on the twenty first of June", "on June 21", "date", "--06-21"),
        ("May twenty twenty five", "May 2025", "date", "2025-05"),
        ("3/4/1985", "March 4, 1985", "date", "1985-03-04"),
        ("quarter to four p m", "3:45 PM", "time", "15:45"),
        ("345pm.", "3:45 PM.", "time", "15:45"),
        ("at 12.05 a.m. sharp", "at 12:05 AM sharp", "time", "00:05"),
        ("forty two dollars and five cents", "$42.05", "money", "42.05 USD"),
        ("Just $9.", "Just $9.", "money", "9.00 USD"),
        ("fifteen hundred pounds", "£1,500", "money", "1500.00 GBP"),
        ("500 yen", "¥500", "money", "500 JPY"),
        ("john dot smith at example dot com", *["john.smith@example.com", "email"], None),
        ("mary under score jones 42 at Outlook.com", "mary_jones42@outlook.com", "email", None),
        ("j o at g mail dot co dot uk", "jo@gmail.co.uk", "email", None),
    ],
)
def test_a_value_gets_its_one_form(said, text, kind, value):
    assert formatted(said) == (text, [(kind, value or text)])
    assert formatted(text)[0] == text


@pytest.mark.parametrize(
    "text",
    [
        "Wait a second, one of them said, and no one came.",
        "Two or three days, one by one, a thousand times.",
        "The twenty first century. You may first march.",
        "See you at three thirty or 4:15, or at one o'clock.",
        "Look at example.com for the U.S. COVID-19 figures of the 1980s.",
        "J. R. R. Tolkien. Oh, oh, oh! I, I, I think a B is fine.",
        "Version 2.0.1 is at 192.168.1.1 now.",
        "IT WAS A DARK NIGHT",
    ],
)
def test_prose_and_what_is_ambiguous_stay(text):
    assert formatted(text) == (text, [])


def test_the_region_decides_dates_dollars_and_phone_numbers():
    assert formatted("3/4/1985", region="GB") == ("3 April 1985", [("date", "1985-04-03")])
    assert formatted("nine dollars", region="AU")[1] == [("money", "9.00 AUD")]
    assert formatted("oh two oh 7946 0958", region="GB")[0] == "020 7946 0958"


def test_a_value_keeps_the_times_and_tokens_of_its_words():
    transcript = written("Pay forty two dollars, please.", smart_format=True)
    assert [word.text for word in transcript.words] == [" Pay", " $42,", " please."]
    ((entity, word),) = transcript.values
    assert (entity.text, word.start_s, word.end_s, len(word.tokens)) == ("$42", 0.1, 0.4, 3)


def test_other_languages_get_plain_numbers_or_a_warning():
    assert formatted("Un chat de quatre-vingt-dix ans", "fr") == (
        "Un chat de 90 ans",
        [("number", "90")],
    )
    left = written("dwadzieścia 1, 2, 3", "pl", smart_format=True)
    assert (left.text, [w.code for w in left.warnings]) == (
        "dwadzieścia 1, 2, 3",
        ["not_formatted"],
    )


def test_numerals_are_only_figures():
    said = "Nine hundred dollars, five five five, and one of the twenty first."
    assert written(said, numerals=True).text == "900 dollars, 5 5 5, and one of the twenty first."


@given(st.integers(10, 10**12 - 1), st.booleans())
def test_any_number_reads_back_as_itself(number, with_and):
    assert formatted(f"We sold {in_words(number, with_and)} units.")[1] == [("number", str(number))]


@given(st.integers(1, 10**7), st.integers(1, 99), st.booleans())
def test_any_amount_reads_back_as_itself(dollars, cents, with_and):
    said = f"Pay {in_words(dollars, with_and)} dollars and {in_words(cents)} cents."
    assert formatted(said)[1] == [("money", f"{dollars}.{cents:02} USD")]


@given(st.text("0123456789", min_size=3, max_size=19), st.data())
def test_any_dictated_digits_read_back_as_themselves(digits, data):
    said = " ".join(data.draw(dictated(digits)))
    assert [value for _, value in formatted(f"It is {said}")[1]] == [digits], said


_PARTS = """one two twenty hundred thousand oh double 5 12 2024 1,250 3.5 $4 dollars cents and a I B
point March first of the pm at dot com gmail quarter to percent dog 10:30 , . plus"""


@given(st.lists(st.sampled_from(_PARTS.split()), max_size=8).map(" ".join))
def test_formatting_twice_changes_nothing(text):
    once = formatted(text)[0]
    assert formatted(once)[0] == once
