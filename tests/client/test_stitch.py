from dataclasses import replace

from macaw.client.stitch import Stitcher
from macaw.protocol import events


def start(segment_id, at_ms, source="vad"):
    return events.SpeechStarted(segment_id, "ana", at_ms, at_ms, 0.0, source)


def ending(segment_id, start_ms, end_ms, text, reason="silence"):
    return [
        events.SpeechEnded(segment_id, "ana", end_ms, end_ms, reason),
        events.FinalTranscript(segment_id, "ana", text, start_ms, end_ms, "en", 1.0, reason),
    ]


def stitched(*sessions):
    stitcher, passed = Stitcher(), []
    for session in sessions:
        stitcher.begin_next_session()
        passed += [each for event in session for each in stitcher.pass_on(event)]
    return passed


def test_a_turn_that_a_shutdown_cut_at_its_first_sound_is_told_only_once_whole():
    cut = [start(0, 100, "engine"), *ending(0, 100, 800, "uh", "shutdown")]
    whole = [start(0, 750), *ending(0, 750, 2000, "under way")]
    assert stitched(cut, whole) == whole


def test_a_turn_that_is_not_found_again_still_gets_its_end_and_final():
    passed = stitched([start(4, 1000)], [start(0, 9000), *ending(0, 9000, 9900, "later")])
    assert [event.segment_id for event in passed] == [4, 4, 4, 5, 5, 5]
    assert [event.text for event in passed[2::3]] == ["", "later"]


def test_a_new_session_knows_no_earlier_voice_so_it_reuses_no_label():
    def session(*speakers):
        final = events.FinalTranscript(0, "ana", "hi", 0, 900, "en", 1.0, "silence")
        word = events.TimedWord("hi", 0, 900, 1.0)
        return [replace(final, speaker=s, words=(replace(word, speaker=s),)) for s in speakers]

    passed = stitched(session(*"ABA"), session(*"ABCA"), session("A"))
    assert "".join(final.speaker for final in passed) == "ABACDECF"
    assert all(final.words[0].speaker == final.speaker for final in passed)


def test_a_pause_of_a_session_that_is_gone_is_withdrawn():
    paused = [start(0, 1000), events.TurnPaused(0, "ana", "one", 0.5, 2000)]
    for later in (start(0, 1000), start(0, 9000)):
        passed = stitched(paused, [later, *ending(0, later.timestamp_ms, 9900, "one two")])
        assert passed[:3] == [*paused, events.TurnResumed(0, "ana", 1000)]
