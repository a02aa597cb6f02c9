from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from macaw.batch.bursts import BurstSeparator
from macaw.batch.windows import TARGET_WINDOW_MS, WindowPacker
from macaw.vad import SpeechSpan


def pack(spans, duration_ms, pre_roll_ms=300, block_ms=2000, kind=WindowPacker):
    """Each sample's value is its time in milliseconds, so a window shows where it is from."""
    packer, windows, waiting = kind(pre_roll_ms, 0), [], list(spans)
    for first_ms in range(0, duration_ms, block_ms):
        now_ms = min(first_ms + block_ms, duration_ms)
        ended = [span for span in waiting if min(span.end_ms + 300, duration_ms) <= now_ms]
        waiting = waiting[len(ended) :]
        audio = np.arange(first_ms, now_ms, dtype="float32").repeat(16)
        windows += packer.feed(audio, ended, min([now_ms, *(span.start_ms for span in waiting)]))
    return windows + packer.flush()


def span(start_ms, end_ms):
    return SpeechSpan(start_ms, end_ms, end_ms + 64, brief=end_ms - start_ms < 250)


@settings(max_examples=120)
@given(
    layout=st.lists(
        st.tuples(
            st.sampled_from([0, 320, 500, 1900, 2100, 12_000]),
            st.sampled_from([96, 1000, 29_664]) | st.integers(96, 29_664),
        ),
        max_size=8,
    ),
    pre_roll_ms=st.sampled_from([0, 300, 5000]),
    tail_ms=st.sampled_from([0, 5000]),
    kind=st.sampled_from([WindowPacker, BurstSeparator]),
)
def test_all_speech_goes_to_the_engine_once_in_windows_that_fit(layout, pre_roll_ms, tail_ms, kind):
    spans, end_ms = [], 0
    for pause_ms, length_ms in layout:
        spans.append(span(end_ms + pause_ms, end_ms := end_ms + pause_ms + length_ms))
    windows = pack(spans, end_ms + tail_ms, pre_roll_ms, kind=kind)
    packed = [span for window in windows for span in window.spans]
    assert sorted(packed, key=lambda span: span.start_ms) == spans
    for window in windows:
        sent_ms = window.audio[::16]
        assert 0 < window.speech_end_s <= len(window.audio) / 16_000 <= 30
        assert (np.diff(sent_ms) > 0).all()
        others = (s for s in spans if s not in window.spans)
        assert not any((s.start_ms + s.end_ms) // 2 in sent_ms for s in others)
        assert all(np.isin(np.arange(s.start_ms, s.end_ms), sent_ms).all() for s in window.spans)
        for index in (1, len(sent_ms) // 2, len(sent_ms) - 1):
            start_s, _ = window.on_file_clock(index / 1000, (index + 1) / 1000)
            assert start_s * 1000 == pytest.approx(sent_ms[index], abs=0.01)
    assert kind is BurstSeparator or all(
        before.audio[-1] < after.audio[0] for before, after in pairwise(windows)
    )


def test_short_pauses_stay_and_long_ones_go():
    (window,) = pack([span(1000, 2000), span(3000, 4000), span(9000, 10_000)], 20_000)
    assert window.ranges_ms == ((700, 4300), (8700, 10_300))
    assert window.speech_end_s == pytest.approx(4.9)
    assert window.on_file_clock(3.5, 4.2) == pytest.approx((8.7, 9.3))


def test_a_window_ends_at_the_longest_pause_near_its_target():
    cut_ms = TARGET_WINDOW_MS - 2000
    starts_ms = [*range(0, cut_ms, 2000), *range(cut_ms + 600, 2 * cut_ms, 2000)]
    first, _ = pack([span(start, start + 1600) for start in starts_ms], 60_000)
    assert first.spans[-1].end_ms == cut_ms - 400


def test_only_a_lone_burst_is_doubtful():
    spans = [span(0, 100), span(600, 2000), span(6000, 6100), span(9000, 11_000)]
    assert [window.doubtful for window in pack(spans, 12_000)] == [False, True, False]


def test_a_lone_burst_need_not_end_the_window_around_it():
    spans = [span(1000, 2000), span(5000, 5100), span(9000, 11_000)]
    burst, speech = sorted(pack(spans, 12_000, kind=BurstSeparator), key=lambda w: len(w.spans))
    assert (burst.spans, speech.spans) == ((spans[1],), (spans[0], spans[2]))
