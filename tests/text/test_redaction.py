import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from macaw.errors import InvalidInputError
from macaw.text.numbers import digits_in
from macaw.text.options import TextOptions, parse_redact
from macaw.text.stages import TextChain, check_languages
from tests.support.text import dictated, heard, written


def conversation(turns, *redact, pause_s=3, **options):
    chain, options = TextChain(), TextOptions(redact=redact, **options)
    said = (heard(text, pause_s * at) for at, text in enumerate(turns.split("|")))
    return "|".join(chain.apply(each, options).text for each in said)


@pytest.mark.parametrize(
    ("kind", "said", "shown"),
    [
        ("pci", "It is 4111|1, 1.|One moment.|So, eleven?", "It is <|<.|One moment.|So, <?"),
        ("pci", "For zero, one.|You|8 to 8.|No one knew.", "<.|You|<.|No one knew."),
        ("pci", "Four.", "<."),
        (
            "pci",
            "Which card? I lost one|4111|Send a new one",
            "Which card? I lost one|<|Send a new one",
        ),
        ("pci", "3:45 PM.|4111|4:11 PM", "3:45 PM.|<|< PM"),
        ("email", "Jo Smith at Gmail, come.", "[EMAIL_ADDRESS_1], come."),
        ("pci", "cuatro uno uno|四一一|No one.", "<|<|No one."),
        ("pci", "One.|Seven.|Eight.", "One.|Seven.|<."),
        ("pci", "4 Bob 1 1 thanks", "< Bob < thanks"),
        ("pci", "$41.11.|fourfourtwo", "$<.|<"),
        ("card", "4111|Expires March 27.", "<|Expires [CREDIT_CARD_EXPIRATION_1]."),
        ("card", "Security code?|One two.", "Security code?|[CVV_1]."),
        ("ssn", "123|45|6789", "[SSN_1]|[SSN_1]|[SSN_1]"),
        ("pii", "My phone is 415|555 0132", "My phone is [PHONE_NUMBER_1]|[PHONE_NUMBER_1]"),
        ("iban", "GB29 NWBK 6016|1331 92", "[IBAN_1]|[IBAN_1]"),
        ("date", "Born March third|eighty five.", "Born [DATE_1]|[DATE_1]."),
        ("email", "It's Jo Smith at gmail.com, room 415", "It's [EMAIL_ADDRESS_1], room 415"),
        ("email", "jo dot smith|at example dot com", "[EMAIL_ADDRESS_1]|[EMAIL_ADDRESS_1]"),
        (
            "numbers",
            "2 cats, 1500 old books or $300",
            "2 cats, [NUMBER_1] old books or $[NUMBER_2]",
        ),
        ("aggressive_numbers", "I have 2 cats", "I have [NUMBER_1] cats"),
    ],
)
@pytest.mark.parametrize("smart_format", [False, True])
def test_secrets_are_masked_across_turns(kind, said, shown, smart_format):
    expected = shown.replace("<", "[CREDIT_CARD_1]")
    if smart_format:
        expected = expected.replace("One.|Seven.", "1.|7.")
    assert conversation(said, kind, smart_format=smart_format) == expected


@pytest.mark.parametrize(
    ("said", "shown"),
    [
        ("4012|Wait, wait, wait, wait.|1881|Thank you.", "<|<.|<|Thank you."),
        ("4012. Wait, wait, wait, wait. 1-881. Thanks.", "<. <. <. Thanks."),
        ("it is 4012 wait wait 88 thanks", "it is < < < thanks"),
        ("4012|Kevin, sick, for, mine.", "<|<."),
        ("4012|Hey, hey, hey, hey.|Tie tie tie tie", "<|<.|<"),
        ("4012|Wait.|Heaven.", "<|<.|<."),
        ("4012|so 8 fine 8 it says", "<|so < < < it says"),
        ("Which card?|Wait.|Sick, sick, sick.", "Which card?|Wait.|<."),
        ("Wait, wait, wait, wait.|Kevin.", "Wait, wait, wait, wait.|Kevin."),
    ],
)
@pytest.mark.parametrize("smart_format", [False, True])
def test_words_in_place_of_an_open_numbers_digits_are_masked(said, shown, smart_format):
    expected = shown.replace("<", "[CREDIT_CARD_1]")
    assert conversation(said, "pci", smart_format=smart_format) == expected
    assert conversation(said.removeprefix("Which card?|"), "email").count("[") == 0


@pytest.mark.parametrize("kind", ["pci", "pii", "numbers"])
def test_ordinary_sentences_after_a_number_stay(kind):
    after = (
        "Wait, I lost my line.|Fine.|Yes, yes, yes.|Please wait for Kevin.|That card is mine."
        "|Sorry, am I too late?|You too.|Bye bye."
    )
    shown = conversation(f"4012|Wait, wait, wait.|{after}", kind).split("|", 2)
    assert (shown[1][0], shown[2]) == ("[", after)


def test_quantities_stay_unless_a_card_is_being_read():
    text = "I have 2 kids, paid $1,250 in 1985, and met 300 people on March 3, 1985 at 3:45."
    assert conversation(text, "pci") == text
    shown = conversation("4111|then $11.11 please|It costs 42 dollars", "pci", smart_format=True)
    assert shown == "[CREDIT_CARD_1]|then $[CREDIT_CARD_1] please|It costs $42"


def test_a_card_ends_after_a_long_while_without_digits():
    shown = conversation("4111|I have 2 cats|4111", "pci", pause_s=40)
    assert shown == "[CREDIT_CARD_1]|I have 2 cats|[CREDIT_CARD_2]"


@pytest.mark.parametrize(
    ("said", "replace"),
    [("four one one", {"one": "uno", "four": "vier"}), ("x y", {"x": "41", "y": "11"})],
)
def test_replace_neither_hides_nor_makes_a_secret(said, replace):
    assert conversation(said, "pci", replace=replace | {"credit": "4111"}) == "[CREDIT_CARD_1]"


def test_tokens_words_and_entities_hold_nothing_of_it():
    transcript = written("Yes, 4111 1111. Thanks", redact=("pci",), smart_format=True)
    assert b"".join(token.utf8 for token in transcript.tokens) == b" Yes, Thanks"
    assert [(w.text, w.start_s) for w in transcript.words][1] == (" [CREDIT_CARD_1].", 0.1)
    assert (transcript.values, "411" in repr(transcript)) == ([], False)


@pytest.mark.parametrize(
    ("said", "match", "shown"),
    [
        ("4111", "4111", None),
        ("4111", "1", None),
        ("Bob", "4111", None),
        ("Yes, 4111", "yes", "yes"),
        ("Know.", "no", "no"),
        ("Press 7 please", "7", "7"),
    ],
)
def test_a_match_tells_no_more_than_the_text(said, match, shown):
    assert written(said, match=match, redact=("pci",)).match == shown


@pytest.mark.parametrize(("redact", "shown"), [("email", None), ("pci", "ann@example.com")])
def test_an_address_that_only_the_search_found_is_redacted_too(redact, shown):
    assert written("And example calm.", match="ann@example.com", redact=(redact,)).match == shown


def test_a_date_that_the_text_shows_keeps_its_match():
    assert written("March third.", match="--03-03", redact=("pci",)).match == "--03-03"


@pytest.mark.parametrize("language", ["es", None])
def test_speech_in_another_language_is_masked_whole(language):
    transcript = written("cuatro uno uno.", language, match="uno", redact=("pci",))
    assert (transcript.text, transcript.tokens, transcript.match) == ("[REDACTED_1]", [], None)
    assert [notice.code for notice in transcript.warnings] == ["turn_masked"]


def test_what_cannot_be_done_is_refused_or_told():
    with pytest.raises(InvalidInputError, match="names, addresses and health data are not covered"):
        parse_redact(["pci", "Name"])
    for named, of_model in ((["en", "es"], []), ([], ["zh"])):
        with pytest.raises(InvalidInputError, match="only in English"):
            check_languages(TextOptions(redact=("pci",)), named, of_model)
    (notice,) = check_languages(TextOptions(redact=("pii",)), ["en"])
    assert notice.code == "names_not_redacted"


@settings(max_examples=40)
@given(
    digits=st.integers(2 * 10**15, 7 * 10**15 - 1).map(str),
    lead=st.sampled_from(["", "My card is", "Sure, here goes"]),
    kind=st.sampled_from(["pci", "numbers", "pii"]),
    smart_format=st.booleans(),
    data=st.data(),
)
def test_no_way_of_cutting_a_card_into_turns_and_partials_leaks_it(
    digits, lead, kind, smart_format, data
):
    turns = [lead.split()]
    for part in data.draw(dictated(digits)):
        if data.draw(st.booleans()):
            turns.append(data.draw(st.sampled_from(["", "uh", "and then", "next"])).split())
        turns[-1] += part.split()
    turns[-1].append("thanks")
    chain, options = TextChain(), TextOptions(redact=(kind,), smart_format=smart_format)
    finals, partials = [], []
    for at, words in enumerate(filter(None, turns)):
        for count in range(1, len(words) + 1):
            (segment,) = heard(" ".join(words[:count]), 3 * at).segments
            partials += chain.partial(segment, " ".join(words[: count - 1]), options)
        finals.append(chain.apply(heard(" ".join(words), 3 * at), options).text)
    for text in (*partials, " ".join(finals)):
        assert len(digits_in(re.sub(r"\[\w+\]", " x ", text))) < 3, (turns, text)
    assert finals[-1].endswith("thanks")


@pytest.mark.parametrize(
    ("kind", "said", "shown"),
    [
        ("pci", "Here goes four one", "Here goes"),
        ("pci", "Here goes four one wa", "Here goes"),
        ("pci", "Here goes four one one", "Here goes [CREDIT_CARD_1]"),
        ("email", "So you can always write to Jo Smith", "So you can"),
    ],
)
def test_a_partial_holds_back_what_may_start_a_secret(kind, said, shown):
    (segment,) = heard(said).segments
    assert TextChain().partial(segment, said, TextOptions(redact=(kind,))) == (shown, shown)
