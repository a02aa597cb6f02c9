from dataclasses import replace

import pytest

from macaw.engine import EarlierTurn, Pass, Request, Result
from macaw.recognition.guards import GUARDS
from macaw_whisper.earlier_audio import earlier_audio
from tests.support.clips import join


@pytest.mark.parametrize(
    ("length_s", "was_cut", "is_used"),
    [(6.0, True, True), (6.0, False, False), (29.0, True, False)],
)
def test_a_longer_turn_gets_earlier_audio_only_after_a_cut(vocabulary, length_s, was_cut, is_used):
    request = Request(join(length_s), earlier=(EarlierTurn(join(2.0), "so", 0.9, "en", was_cut),))
    assert bool(earlier_audio(request, "en", vocabulary)) == is_used


def test_after_a_cut_even_a_sure_text_is_decoded_behind_it():
    (guard,) = [each for each in GUARDS if each.remedy == "after_earlier_turns"]
    before = EarlierTurn(join(2.0), "so", 0.9)
    for turn in (before, replace(before, was_cut=True)):
        assert guard.symptom(Request(join(3.0), earlier=(turn,)), Pass(Result("a"))) == turn.was_cut
