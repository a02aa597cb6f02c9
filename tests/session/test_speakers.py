import numpy as np
import pytest

from macaw.errors import MacawError
from macaw.protocol import commands
from macaw.session.filters import FirstSpeakerWinsFilter, PassThroughFilter
from tests.support.clips import CLIPS, RATE, join, pcm16
from tests.support.session import Call

OPEN = {"multi_speaker_filter": {"name": "pass_through"}}
ORDER_MS = len(CLIPS["order"].audio) // 16


def padded(**audios):
    length = max(map(len, audios.values()))
    return {name: np.pad(audio, (0, length - len(audio))) for name, audio in audios.items()}


def turns(call):
    return [(final.participant_id, final.start_ms) for final in call.finals]


def lock_events(call):
    return [
        (event.type.removeprefix("speaker."), event.participant_id, getattr(event, "reason", None))
        for event in call.events
        if event.type.startswith("speaker.")
    ]


def near(position_ms):
    return pytest.approx(position_ms, abs=128)  # Silero takes up to four frames over a soft onset.


@pytest.mark.parametrize("chunk_s", [0.02, 0.5, 2])
@pytest.mark.parametrize("paced", [False, True])
def test_the_lock_goes_to_who_spoke_first_not_who_sent_first(chunk_s, paced):
    call = Call()
    call.say_together(padded(b=join(2.6, "yes"), a=join(2.2, "order", 2)), None, chunk_s, paced)
    assert turns(call) == [("a", near(2200))]
    assert lock_events(call) == [
        ("locked", "a", None),
        ("suppressed", "b", None),
        ("released", "a", "silence"),
    ]
    assert call.of("speaker.released")[0].timestamp_ms == pytest.approx(3700 + ORDER_MS, abs=200)


def test_pass_through_keeps_overlaps():
    call = Call(**OPEN)
    call.say_together(padded(a=join(1, "order", 1), b=join(1.5, "yes")))
    assert sorted(turns(call)) == [("a", near(1000)), ("b", near(1500))]
    assert call.states == ["active", "silence"]
    assert not lock_events(call)


@pytest.mark.parametrize("after_release_s", [-0.15, 0.2])
def test_winner_and_next_speaker_keep_their_first_syllables(after_release_s):
    second_s = 1 + ORDER_MS / 1000 + 1.5 + after_release_s
    call = Call()
    call.say_together(padded(a=join(1, "order"), b=join(second_s, "train", 1)))
    assert [name for name, _ in turns(call)] == ["a", "b"]
    for request, final, onset_s in zip(
        call.final_requests, call.finals, (1, second_s), strict=True
    ):
        assert final.end_ms / 1000 - request.speech_end_s < onset_s


def test_locked_out_audio_is_neither_scored_nor_committed():
    alone, crowded = Call(), Call()
    alone.say(join(0.5, "story"), "a")
    crowded.say_together(padded(a=join(0.5, "story"), b=join(np.zeros(2 * RATE), "order")))
    assert (
        crowded.session.take_frame_counts()["scored"] == alone.session.take_frame_counts()["scored"]
    )
    crowded.do(commands.Commit("b"))
    assert [(final.participant_id, final.text) for final in crowded.finals][-1] == ("b", "")


def test_a_lone_participant_hears_nothing_of_the_lock():
    call = Call()
    call.say(join("order", 2), "a")
    assert (turns(call), lock_events(call)) == ([("a", near(0))], [])


@pytest.mark.parametrize("paced", [False, True])
def test_a_holder_who_stops_sending_is_finalised_and_released(paced):
    call = Call()
    call.say_together({"a": join(0.5, "order"), "b": join(6, "train", 1)}, paced=paced)
    assert turns(call) == [("a", near(500)), ("b", near(6000))]
    assert call.finals[0].reason == "pause"
    assert lock_events(call)[:2] == [("locked", "a", None), ("released", "a", "silence")]


def test_the_lock_is_released_when_nobody_sends():
    call = Call()
    call.say_together(padded(a=join("order"), b=join(1)), paced=True)
    call.wait(1)
    assert len(lock_events(call)) == 1
    call.wait(1)
    assert lock_events(call)[-1] == ("released", "a", "silence")


def test_leaving_finalises_speech_and_frees_the_lock_at_once():
    call = Call()
    call.say_together(padded(a=join("order"), b=join(1)))
    call.do(commands.Leave("a"))
    assert lock_events(call)[-1] == ("released", "a", "disconnect")
    call.say(join("train", 1), "b")
    assert turns(call) == [("a", near(0)), ("b", near(ORDER_MS))]


def test_late_joiners_and_those_who_paused_start_at_the_sessions_time():
    call = Call(**OPEN)
    call.say(join(5), "a", paced=True)
    call.say_together(padded(a=join(1), b=join("yes", 1)), paced=True)
    call.say(join(4), "a", paced=True)
    call.say_together(padded(a=join(1), b=join("yes", 1)), paced=True)
    first_s = 1 + len(CLIPS["yes"].audio) / RATE
    assert turns(call) == [("b", near(5000)), ("b", near(9000 + first_s * 1000))]


def test_a_silent_socket_in_a_room_delays_nobody_for_long():
    call = Call()
    call.session.connect("listener", {})
    call.say(join("order", 0.5), paced=True)
    assert len(call.finals) == 1
    assert lock_events(call) == [("locked", "default", None)]


def test_a_socket_that_is_ahead_waits_for_the_rest_of_its_room():
    call = Call()
    other = call.session.connect("other", {})
    call.say(join(1, "yes", 3), chunk_s=2)
    assert not call.session.accepts_input(call.client)
    assert call.session.accepts_input(other)
    call.say(join(0.5, "order", 1.5), client=other, chunk_s=2)
    assert turns(call) == [("other", near(500))]


def test_one_socket_closing_leaves_the_room_open():
    call = Call()
    other = call.session.connect("other", {})
    call.say(join("order"), client=other, paced=True)
    call.do(commands.Close(), other)
    assert call.events[-1].type == "session.closed"
    assert turns(call) == [("other", near(0))]
    assert call.session.state == "silence"


def test_names_are_exclusive_and_limited():
    call = Call(settings={"max_participants": 3})
    call.session.connect("taken", {})
    with pytest.raises(MacawError, match="another socket"):
        call.say(join(0.1), "taken")
    call.say_together({"a": join(0.1), "b": join(0.1)})
    with pytest.raises(MacawError, match="at most 3"):
        call.say(join(0.1), "c")
    with pytest.raises(MacawError, match="no participant 'taken'"):
        call.do(commands.Leave("taken"))


def test_the_filter_works_by_itself_on_pcm_bytes():
    lock, speech, silence = FirstSpeakerWinsFilter(), pcm16(join("order")), bytes(2 * RATE)
    assert lock.process_audio(silence, "b") == silence
    assert lock.process_audio(speech, "a") == speech
    assert (lock.active_speaker_id, lock.process_audio(silence, "b")) == ("a", None)
    lock.process_audio(silence, "b")
    assert lock.active_speaker_id is None
    lock.process_audio(speech, "b")
    lock.clear("a")
    assert lock.active_speaker_id == "b"
    lock.clear()
    assert lock.active_speaker_id is None


def test_a_manual_turn_holds_nothing_that_was_said_under_another_lock():
    call = Call(commit_strategy="manual")
    call.say_together(padded(a=join(2.5, "story"), b=join(0.3, "yes", 3, "order")))
    call.do(commands.Commit("b"))
    (request,) = call.final_requests
    assert not request.audio[3 * RATE :].any()


def test_a_subclass_of_a_shipped_filter_is_not_taken_to_pass_all():
    class Muting(PassThroughFilter):
        def process_audio(self, pcm, participant):
            return 0 * pcm

    call = Call()
    call.session._lock.use(Muting(), "muting")
    call.say(join(0.3, "order", 0.6), chunk_s=1)
    assert not call.close().of("vad.speech_start")
