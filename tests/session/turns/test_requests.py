"""What a session puts into its requests, and makes of their results."""

import numpy as np
import pytest

from macaw.engine import Notice, Result
from macaw.session.effects import Purpose
from macaw.session.turns.recent_speech import MAX_RECENT_S
from tests.support.clips import RATE, join
from tests.support.session import Call, fingerprint


def test_a_final_carries_the_last_whole_turns_with_their_text():
    call = Call()
    call.say(join(1, *["order", 1, "train", 1] * 3))
    *before, last = call.final_requests
    assert [turn.text for turn in last.earlier] == [final.text for final in call.finals[-3:-1]][
        -len(last.earlier) :
    ]
    assert np.array_equal(last.earlier[-1].audio, before[-1].audio)
    assert not before[0].earlier
    assert sum(len(turn.audio) for turn in last.earlier) <= MAX_RECENT_S * RATE


@pytest.mark.parametrize(
    ("changes", "is_kept"),
    [({"model": "whisper-tiny"}, False), ({"language": "de"}, False), ({"prompt": "Hi."}, True)],
)
def test_another_model_or_language_drops_what_came_before(changes, is_kept):
    call = Call()
    call.say(join(1, "order", 1))
    call.configure(**changes)
    call.say(join("train", 1))
    request = call.final_requests[-1]
    assert (bool(request.earlier), bool(request.context)) == (is_kept, is_kept)


def test_a_participant_is_never_heard_with_anothers_turns():
    call = Call(multi_speaker_filter={"name": "pass_through"})
    call.say_together({"a": join(1, "order", 5), "b": join(5, "train", 1.45)})
    assert [request.earlier for request in call.close().final_requests] == [(), ()]


def test_the_last_partial_is_the_finals_draft():
    call = Call()
    call.say(join(1, "weather", 1))
    assert call.final_requests[-1].draft == call.of("transcript.partial")[-1].text


def test_partials_go_to_the_partial_model_and_finals_do_not():
    call = Call(settings={"partial_model": "whisper-tiny"})
    call.say(join(1, "order", 1))
    used = {(decode.purpose is Purpose.PARTIAL, decode.model) for decode in call.decodes}
    assert used == {(True, "whisper-tiny"), (False, "whisper-base")}


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"model": "wav2vec2-base", "hot_words": ["Macaw"]}, "hot_words_ignored"),
        ({"partial_model": "wav2vec2-base", "language": "de"}, "partial_model_ignored"),
    ],
)
def test_the_client_is_told_what_a_model_cannot_use(changes, code):
    call = Call(**changes)
    call.configure(**dict.fromkeys(changes))
    told, restored = call.of("session.configured")
    assert ([warning.code for warning in told.warnings], restored.warnings) == ([code], None)


def test_a_final_has_the_match_and_the_engines_warnings():
    result = Result("Uh, billing.", warnings=(Notice("prompt_trimmed", "cut"),))
    call = Call(lambda request: result, expect=["Sales", "Billing"])
    call.say(join(1, "order", 1))
    [final] = call.finals
    assert (final.match, final.warnings[0].code) == ("Billing", "prompt_trimmed")
    assert call.final_requests[0].expect == ("Sales", "Billing")


def test_a_regional_tag_chooses_the_script_until_the_language_changes():
    call = Call(fingerprint, language="zh-TW")
    for changes in ({"prompt": "x"}, {"language": "zh"}):
        call.configure(**changes)
        call.say(join(1, "order", 1))
    assert [(r.language, r.script) for r in call.final_requests] == [("zh", "Hant"), ("zh", None)]


def test_a_pause_stops_a_later_partial_for_the_finals_sake():
    call = Call()
    call.say(join(1, "story")[: 3 * RATE])
    call.answers_at_once = False
    call.say(join(join("story")[2 * RATE : 3 * RATE], 0.2))
    assert [decode.purpose for decode in call.pending] == [Purpose.EARLY_FINAL]


@pytest.mark.parametrize(("language", "inherited"), [(None, "de"), ("de", None)])
def test_a_short_turn_inherits_only_a_language_that_was_detected(language, inherited):
    call = Call(lambda request: Result("words", request.language or "de"), language=language)
    call.say(join(1, "weather", 1))
    call.configure(language=None)
    call.say(join(join("order")[: RATE // 2], 1))
    assert call.final_requests[-1].language == call.final_requests[-1].context_language == inherited
