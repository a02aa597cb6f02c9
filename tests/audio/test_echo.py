import numpy as np
import pytest

from benchmarks.lines import Line, cancelled, key_presses, keys_heard, speech_frames, through_g711
from macaw.audio.dtmf import KEYS
from macaw.audio.echo.channels import without_echo
from tests.support.clips import RATE, join, room_noise
from tests.support.live import side_by_side

FAR, NEAR = side_by_side(join(0.3, "weather", "train", 0.3), join(4.0, "yes", 2.5)).T
NEAR = NEAR + room_noise(len(NEAR) / RATE + 1, seed=1)[: len(NEAR)]


@pytest.mark.parametrize(
    "line",
    [Line(6, 40), Line(25, 500, drift_ppm=200, is_g711=True), Line(15, 180, ring_ms=40)],
    ids=["loud", "late and drifting", "room"],
)
def test_only_the_near_speaker_is_left(line):
    heard = line.carry(NEAR, FAR)
    truth, passed = map(speech_frames, (line.carry(NEAR, FAR * 1e-9), cancelled(heard, FAR)))
    assert (speech_frames(heard) & ~truth).sum() > 100
    assert (passed & ~truth).sum() < 12
    assert passed[truth].mean() > 0.8


def test_bleed_in_both_directions_leaves_each_their_own_speech():
    sides = side_by_side(join(0.3, "weather", 3.0), join(3.5, "order", 0.3)).T
    line = Line(10, 2, ring_ms=10)
    heard = [line.carry(own, other) for own, other in (sides, sides[::-1])]
    outputs = map(np.concatenate, zip(*without_echo([heard], 2), strict=True))
    for own, output in zip(sides, outputs, strict=True):
        assert (speech_frames(own) != speech_frames(output)).sum() < 12


def test_no_sample_changes_without_echo_however_unevenly_the_channels_come():
    blocks = [(NEAR[:70_001], FAR[:9]), (NEAR[70_001:], FAR[9:-3000])]
    near, far = map(np.concatenate, zip(*without_echo(blocks, 2), strict=True))
    assert np.array_equal(near, NEAR)
    assert np.array_equal(far, FAR[:-3000])


@pytest.mark.parametrize(("dbfs", "twist_db", "deviation"), [(-36, -8, 0.015), (-12, 4, -0.015)])
def test_every_key_is_heard_at_40_ms_on_a_poor_line(dbfs, twist_db, deviation):
    assert keys_heard(through_g711(key_presses(KEYS + "11", 40, dbfs, twist_db, deviation))) == (
        KEYS + "11"
    )


def test_speech_blips_and_tones_out_of_tune_are_no_keys():
    out_of_tune = key_presses(KEYS, 100, -20, deviation=0.035)
    assert not keys_heard(join(FAR, key_presses(KEYS, 15, -20), out_of_tune))


def test_a_buzz_on_both_lines_is_no_echo():
    buzz = np.resize(np.random.default_rng(0).normal(0, 0.003, 320), len(FAR)).astype("float32")
    near = NEAR + buzz
    near[:2000] = 0  # A lost packet makes the buzz seem louder than the line's noise.
    assert np.array_equal(cancelled(near, 2 * buzz), near)


def test_four_microphones_that_all_hear_each_other():
    spoken = join(0.3, "weather", 3.0), join(3.5, "order", 0.3), join(6.5), join(6.4)
    sides, line = side_by_side(*spoken).T, Line(14, 4, ring_ms=5)
    heard = [line.carry(own, sides.sum(axis=0) - own, seed) for seed, own in enumerate(sides)]
    outputs = map(np.concatenate, zip(*without_echo([heard], 4), strict=True))
    for own, output in zip(sides, outputs, strict=True):
        assert (speech_frames(own) != speech_frames(output)).sum() < 12


@pytest.mark.parametrize("delay_s", [0.05, 0.2, 0.45])
def test_two_lines_that_play_one_recording_both_keep_it(delay_s):
    first, second = side_by_side(join(0.3, "order", 1), join(0.3 + delay_s, "order", 0.3)).T
    assert np.array_equal(cancelled(second, first), second)
