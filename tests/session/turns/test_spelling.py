import pytest

from macaw.engine import Result
from macaw.session.turns.spelling import PROMPT
from tests.support.clips import join
from tests.support.session import Call


def prompted(*texts, pause_s=0.7, language="en"):
    """For each text, whether the short turn after it is taken for a letter."""
    script = iter([*texts, "Done."])
    call = Call(lambda request: Result(next(script), language), {"early_decode": False})
    call.configure(enable_partial_transcripts=False)
    call.say(join(*["no", pause_s] * (len(texts) + 1)))
    return [PROMPT in request.prompt for request in call.final_requests[1:]]


@pytest.mark.parametrize("text", ["H.", "It's H, A.", "That's spelled", "Here is my name.", "Why?"])
def test_a_letter_is_expected_after_a_letter_an_announcement_or_a_word_like_a_letter(text):
    assert prompted(text) == [True]


@pytest.mark.parametrize("text", ["Okay.", "What is your name?", "Thank you.", "My name is Ana."])
def test_none_is_expected_after_other_speech(text):
    assert prompted(text) == [False]


def test_spelling_outlasts_one_misheard_letter_but_not_two_nor_a_long_pause():
    assert prompted("H.", "Hey.", "M.", "Hey.", "Hey.") == [True] * 4 + [False]
    assert prompted("H.", pause_s=3.0) == prompted("H.", language="de") == [False]
