from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from macaw.vad import FRAME_MS, PRE_ROLL_MS, VADConfig, VADEventType
from macaw.vad.debounce import Debouncer
from macaw.vad.scorer import FrameScore

SPEECH, SOFT_SPEECH, SILENCE = FrameScore(0.9, -20), FrameScore(0.9, -45), FrameScore(0.0, -70)


def run(*stretches, is_live=True, **config):
    debouncer = Debouncer(VADConfig(**config))
    debouncer.listens_for_whispers = is_live
    return [
        (event, debouncer.position_ms)
        for score, frame_count in stretches
        for _ in range(frame_count)
        for event in debouncer.step(score)
    ]


def test_bounds_are_back_dated_to_the_speech():
    (start, started_at_ms), (end, ended_at_ms) = run((SILENCE, 10), (SPEECH, 20), (SILENCE, 20))
    assert (start.event_type, start.timestamp_ms, started_at_ms) == ("speech_start", 320, 576)
    assert (end.event_type, end.timestamp_ms, ended_at_ms) == ("speech_end", 960, 1280)


def test_a_sound_that_fades_within_its_frame_ends_there():
    fading = FrameScore(0.9, -40, fade_db=15)
    _, (end, ended_at_ms) = run((SPEECH, 19), (fading, 1), (SILENCE, 20))
    assert (end.timestamp_ms, end.span.audio_end_ms, ended_at_ms) == (624, 704, 928)


def test_an_onset_at_zero_is_zero():
    assert run((SPEECH, 10))[0][0].timestamp_ms == 0


def test_a_pause_under_the_minimum_does_not_end_speech():
    events = run((SPEECH, 10), (SILENCE, 9), (SPEECH, 10), (SILENCE, 10))
    assert [event.timestamp_ms for event, _ in events] == [0, 29 * FRAME_MS]


def test_a_short_burst_is_reported_once_and_a_blip_not_at_all():
    assert run((SILENCE, 5), (SPEECH, 2), (SILENCE, 20)) == []
    ((event, _),) = run((SILENCE, 5), (SPEECH, 3), (SILENCE, 20))
    assert event.event_type is VADEventType.SHORT_BURST
    assert (event.span.start_ms, event.span.end_ms, event.span.brief) == (160, 256, True)


def test_a_click_does_not_pull_a_later_onset_forward():
    assert run((SPEECH, 1), (SILENCE, 6), (SPEECH, 10))[0][0].timestamp_ms == 7 * FRAME_MS


def test_a_forced_cut_falls_on_the_quietest_recent_point():
    events = run((SPEECH, 80), (SOFT_SPEECH, 4), (SPEECH, 30), max_speech_duration_ms=3000)
    _, (end, _), (restart, _) = events
    assert end.span.forced
    assert end.timestamp_ms == end.span.audio_end_ms == restart.timestamp_ms == 82 * FRAME_MS


stretches = st.tuples(st.sampled_from([SPEECH, SOFT_SPEECH, SILENCE]), st.integers(1, 400))


@given(st.lists(stretches, max_size=12), st.sampled_from([500, 2000, 30000]))
def test_spans_are_ordered_and_fit_one_request(stretches, max_ms):
    events = run(*stretches, (SILENCE, 12), max_speech_duration_ms=max_ms)
    spans = [event.span for event, _ in events if event.span]
    for span in spans:
        assert 0 < span.end_ms - span.start_ms <= max_ms
        assert span.audio_end_ms - span.start_ms + PRE_ROLL_MS <= 30_000
    assert all(a.end_ms <= b.start_ms for a, b in pairwise(spans))
    kinds = [event.event_type for event, _ in events if not (event.span and event.span.brief)]
    assert kinds == ["speech_start", "speech_end"] * (len(kinds) // 2)


def test_a_whisper_is_left_to_the_engine_from_its_first_frame():
    whisper = FrameScore(0.2, -45, is_breathy=True)
    ((event, _),) = run((SILENCE, 10), (whisper, 40), (SILENCE, 20))
    assert (event.event_type, event.span.start_ms, event.span.end_ms) == ("short_burst", 320, 1600)
    _, (end, _) = run((SILENCE, 10), (FrameScore(0.9, -30), 10), (whisper, 30), (SILENCE, 20))
    assert end.timestamp_ms == 1600


def test_an_upload_does_not_listen_for_whispers():
    whisper = FrameScore(0.2, -45, is_breathy=True)
    assert not run((SILENCE, 10), (whisper, 40), (SILENCE, 20), is_live=False)


def test_a_breath_a_steady_hiss_and_a_doubted_voice_are_no_whispers():
    whisper, voiced = FrameScore(0.2, -45, is_breathy=True), FrameScore(0.2, -45)
    for stretches in [(SILENCE, 10), (whisper, 6)], [(whisper, 40)], [(SILENCE, 10), (voiced, 40)]:
        assert not run(*stretches, (SILENCE, 20))


BREATH, DIP = FrameScore(0.7, -50, is_breathy=True), FrameScore(0.2, -50, is_breathy=True)


@pytest.mark.parametrize(
    "breath",
    [
        [(BREATH, 12)],
        [(BREATH._replace(probability=0.2), 12)],
        [(BREATH._replace(level_dbfs=-38), 12)],
    ],
    ids=["taken for speech", "taken for a whisper", "lifted by the gain"],
)
def test_a_breath_neither_prolongs_a_turn_nor_starts_one(breath):
    before = (SILENCE, 10), (SPEECH, 20)
    assert run(*before, (DIP, 3), *breath, (SILENCE, 20)) == run(*before, (SILENCE, 20))


@pytest.mark.parametrize(
    "stretches",
    [
        [(BREATH, 2)],
        [(DIP, 4), (BREATH._replace(level_dbfs=-30), 2)],
        [(DIP, 3), (FrameScore(0.7, -50), 6)],
        [(SILENCE, 20), (DIP, 3), (BREATH, 6)],
        [(BREATH, 5), (DIP, 3), (BREATH, 6)],
    ],
    ids=["a last consonant", "one after a closure", "a soft voice", "later", "a breathy speaker"],
)
def test_faint_speech_is_not_taken_for_a_breath(stretches):
    *_, (end, _) = run((SPEECH, 20), *stretches, (SILENCE, 20))
    assert end.span.audio_end_ms > (20 + sum(count for _, count in stretches)) * FRAME_MS
