import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from macaw.engine import Result, Token
from macaw.session.config import SessionConfig
from macaw.session.turns.end_rule import end_probability, wait_ms


def score(text, language="en", mark=0.9, speech_ms=1500):
    result = Result(text, language, tokens=(Token(0, b".", math.log(mark)),))
    return end_probability(result, speech_ms)


@pytest.mark.parametrize(
    ("language", "from_open_to_done"),
    [
        ("en", ["I lost my.", "I lost it", "I lost it.", "I lost it, thanks.", "Is it lost?"]),
        ("en", ["It is, um", "It is 415.", "It is $415."]),
        ("en", ["Let me see...", "Four one five.", "I have five."]),
        ("en", ["I want a.", "I want plan A."]),
        ("de", ["Ich rufe an,", "Ich rufe an", "Ich rufe an.", "Rufen Sie an?"]),
        ("zh", ["我想订票\uff0c", "我想订票", "我想订票。", "可以吗\uff1f"]),
        ("ar", ["أريد\u060c", "أريد.", "هل تريد\u061f"]),
    ],
)
def test_texts_rank_by_how_finished_they_are(language, from_open_to_done):
    scores = [score(text, language) for text in from_open_to_done]
    assert scores == sorted(set(scores))


def test_a_doubtful_stop_and_a_brief_start_count_for_less():
    assert max(score("Fine.", mark=0.5), score("Fine.", speech_ms=400)) < score("Fine.")


@given(st.text(), st.integers(0, 30_000), st.none() | st.floats(0, 1), st.floats(0.001, 1))
def test_any_result_gives_a_wait_within_the_limit(text, speech_ms, turn_model, threshold):
    probability = end_probability(Result(text), speech_ms, turn_model)
    assert 0 < probability < 1
    assert 0 <= wait_ms(probability, SessionConfig(turn_end_threshold=threshold)) <= 2000
