"""`diarize` in the session core, with a scripted speaker model."""

import numpy as np
import pytest

from macaw.engine import Result, Word
from macaw.errors import UnavailableError
from macaw.models.side import SideRequest
from macaw.protocol import commands
from tests.support.clips import RATE, join, room_noise
from tests.support.encode import tone
from tests.support.session import Call
from tests.support.voices import by, scripted_embeddings

TALK = join(0.5, by(0, "weather"), 1.0, by(1, "order"), 1.0, by(0, "yes"), 1.0, by(1, "train"), 1.0)


def engine(request):
    if isinstance(request, SideRequest):
        return scripted_embeddings(request)
    starts_s = np.arange(0.3, len(request.audio) / RATE - 0.2, 0.25)
    words = tuple(Word(" word", at_s, at_s + 0.25, 1) for at_s in starts_s)
    return Result("Words.", "en", words=words if request.word_timestamps else ())


def call_with(engine=engine, **config):
    return Call(engine, enable_partial_transcripts=False, **{"diarize": True, **config})


def embedded(call):
    return [
        d.request for d in call.decodes if isinstance(d.request, SideRequest) and d.request.spans
    ]


def test_finals_and_words_carry_the_same_speakers_at_any_pace():
    paced, rushed = call_with(word_timestamps=True), call_with(word_timestamps=True)
    paced.say(TALK, chunk_s=0.02, paced=True)
    rushed.answers_at_once = False
    rushed.say(TALK, chunk_s=60)
    while rushed.pending:
        rushed.pending.reverse()
        rushed.answer()
    assert [final.speaker for final in paced.finals] == ["A", "B", "A", "B"]
    assert all({word.speaker for word in final.words} == {final.speaker} for final in paced.finals)
    assert rushed.finals == paced.finals
    heard = [sorted(each.audio.tobytes() for each in embedded(call)) for call in (paced, rushed)]
    assert heard[0] == heard[1]


@pytest.mark.parametrize("strategy", ["vad", "semantic", "manual"])
def test_a_turn_of_two_voices_labels_each_word_and_goes_to_who_says_most(strategy):
    call = call_with(word_timestamps=True, commit_strategy=strategy)
    call.say(join(0.5, by(0, "weather"), by(1, "order", "train")))
    (final,) = call.close().finals
    assert (final.words[0].speaker, final.words[-1].speaker, final.speaker) == ("A", "B", "B")


def test_speech_is_embedded_while_it_goes_on_and_its_end_after_the_text():
    call = call_with()
    call.say(by(0, "story")[: 5 * RATE])
    assert sum(len(each.audio) for each in embedded(call)) > 2.5 * RATE
    call.answers_at_once = False
    call.say(room_noise(0.3), chunk_s=0.3)
    assert [isinstance(each.request, SideRequest) for each in call.pending[:2]] == [False, True]


def test_nobody_pays_who_does_not_ask():
    call = call_with(diarize=False, speaker_count=2)
    call.answers_at_once = False
    call.say(TALK)
    assert not any(isinstance(each.request, SideRequest) for each in call.decodes)
    assert [final.speaker for final in call.close().finals] == [None] * 4
    assert call.of("session.configured")[0].warnings[0].code == "speaker_count_ignored"


def test_speaker_count_limits_the_labels():
    call = call_with(speaker_count=1)
    call.say(TALK)
    assert [final.speaker for final in call.finals] == ["A"] * 4


def test_no_label_serves_two_participants_or_one_who_left_and_came_back():
    call = call_with(multi_speaker_filter={"name": "pass_through"})
    for name in ("ana", "ben", "ana"):
        call.say(join(by(0, "weather"), 1.0), name)
        call.do(commands.Leave(name))
    assert [final.speaker for final in call.finals] == ["A", "B", "C"]


@pytest.mark.parametrize("answers_before_speech", [False, True])
def test_who_comes_back_starts_afresh_even_while_still_owed_a_final(answers_before_speech):
    def visits(answers_at_once):
        call = call_with()
        for _ in range(3):
            call.answers_at_once = answers_at_once
            call.say(join(by(0, "weather"), 0.5))
            call.do(commands.Leave("default"))
            call.say(room_noise(0.1))
            call.answers_at_once = answers_at_once or answers_before_speech
            call.collect()
        call.close()
        contexts = [
            each.context for each in call.final_requests if not isinstance(each, SideRequest)
        ]
        return [final.speaker for final in call.finals], set(contexts)

    assert visits(False) == visits(True) == (["A", "B", "C"], {""})


def test_a_close_leaves_no_embedding_under_way():
    call = call_with(lambda request: Result(""), diarize=False)
    call.answers_at_once = False
    call.configure(diarize=True)
    assert call.pending
    call.do(commands.Close())
    assert not call.pending


def test_words_that_vad_missed_have_a_speaker_too():
    call = call_with()
    call.say(join(0.5, tone(1).astype("float32")))
    call.do(commands.Commit())
    assert [(final.text, final.speaker) for final in call.finals] == [("Words.", "A")]


def test_without_the_model_there_is_one_error_at_once_and_text_without_speakers():
    failure = UnavailableError("set MACAW_SPEAKER_MODEL", "model_unavailable")
    call = call_with(
        lambda request: failure if isinstance(request, SideRequest) else engine(request)
    )
    assert [error.message for error in call.of("error")] == [failure.message]
    call.say(TALK)
    assert len(call.of("error")) == 1
    assert [(each.text, each.speaker, each.warnings[0].code) for each in call.finals] == [
        ("Words.", None, "speakers_left_out")
    ] * 4


def test_a_cancel_leaves_no_embedding_under_way():
    call = call_with()
    call.answers_at_once = False
    call.say(TALK[: 6 * RATE])
    assert embedded(call)
    call.do(commands.Cancel())
    assert not call.pending
