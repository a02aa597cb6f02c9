import io
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, resample_poly, sosfilt

from macaw.audio import (
    AudioPreprocessingPipeline,
    DCRemoveStage,
    GainNormalizeStage,
    ResampleStage,
    StreamingPreprocessor,
)
from tests.support.clips import CLIPS
from tests.support.encode import save, tone

TARGET = 10 ** (-3 / 20)
SPEECH = CLIPS["weather"].audio


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 0.1, shape).astype("float32")


def run(audio, rate=16_000, stage=None, cuts=()):
    preprocessor = StreamingPreprocessor([stage] if stage else None)
    parts = [preprocessor.process_samples(part, rate) for part in np.split(audio, sorted(cuts))]
    return np.concatenate([*parts, preprocessor.flush()])


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 22050, 24000, 44100, 48000, 192000])
def test_resampling_in_frames_equals_resampling_the_whole(rate):
    audio = noise(rate // 4)
    output = run(audio, rate, ResampleStage(), range(0, len(audio), rate // 50))
    np.testing.assert_allclose(output, resample_poly(audio, 16_000, rate), atol=1e-6)


@pytest.mark.parametrize("rate", [8001, 15999, 44101])
def test_odd_rates_are_within_60_db(rate):
    audio = noise(rate // 4)
    expected = resample_poly(audio, 16_000, rate)
    assert np.std(run(audio, rate, ResampleStage()) - expected) < np.std(expected) / 1000


@settings(max_examples=40)
@given(
    rate=st.sampled_from([8000, 16000, 44100, 48000]) | st.integers(8000, 192_000),
    signs=st.sampled_from([[1], [1, 1], [1, -1], [0, 1, -1], [1] * 9]),
    cuts=st.lists(st.integers(0, 12_000), max_size=30),
)
def test_chunking_changes_no_sample(rate, signs, cuts):
    swell = np.geomspace(0.01, 8, 12_000, dtype="float32")[:, None]
    audio = noise(12_000, 1) * swell * np.float32(signs) + noise(12_000, len(signs), seed=1) / 50
    audio[5000] = np.nan
    whole = run(audio, rate)
    assert whole.dtype == np.float32
    assert np.array_equal(run(audio, rate, cuts=cuts), whole)


@given(rate=st.sampled_from([8000, 16000, 44100]), sizes=st.lists(st.integers(0, 900), max_size=9))
def test_flushing_does_not_shift_the_clock(rate, sizes):
    preprocessor = StreamingPreprocessor()
    given_count = output_count = 0
    for size in sizes:
        given_count += size
        output_count += len(preprocessor.process_samples(noise(size), rate))
        output_count += len(preprocessor.flush())
        assert output_count == -(-given_count * 16_000 // rate)
    output_count += len(preprocessor.process_samples(noise(rate), rate))
    assert output_count % 512 == 0


def test_audio_after_a_flush_is_resampled_as_if_there_had_been_none():
    audio, stage = noise(9600), ResampleStage()
    stage.process(audio[:4800], 48_000)
    stage.flush()
    rest = np.concatenate([stage.process(audio[4800:], 48_000)[0], stage.flush()])
    np.testing.assert_allclose(rest, resample_poly(audio, 1, 3)[1600:], atol=1e-6)


def test_the_rate_may_change_midway():
    preprocessor = StreamingPreprocessor()
    parts = [preprocessor.process_samples(noise(rate), rate) for rate in (8000, 16_000, 44_100)]
    assert sum(map(len, parts)) + len(preprocessor.flush()) == 48_000


def test_a_frame_comes_out_as_soon_as_it_is_whole():
    preprocessor = StreamingPreprocessor()
    assert [len(preprocessor.process_frame(bytes(size))) for size in (1022, 2)] == [0, 512]


@pytest.mark.parametrize(
    ("weights", "expected"),
    [((1, 1), 1), ((1, 0), 0.5), ((1, -1), 1), ((-0.9, 1), -0.9), ((0, 1, -1), 1)],
)
def test_channels_are_averaged_unless_they_cancel(weights, expected):
    output = run(SPEECH[:, None] * np.float32(weights), stage=ResampleStage())
    np.testing.assert_allclose(output, SPEECH * expected, atol=1e-4)


def test_one_speaker_a_channel_is_averaged():
    audio = np.stack([SPEECH, SPEECH[::-1]], axis=1)
    np.testing.assert_allclose(
        run(audio, stage=ResampleStage())[800:], audio.mean(axis=1)[800:], atol=1e-6
    )


def test_dc_removal_is_the_butterworth_filter():
    audio = tone(1) + 0.4
    output = run(audio, stage=DCRemoveStage(), cuts=range(0, 16_000, 320))
    sections = butter(2, 20, "highpass", fs=16_000, output="sos")
    np.testing.assert_allclose(output, sosfilt(sections, audio), atol=1e-6)
    assert abs(output[8000:].mean()) < 1e-4


@pytest.mark.parametrize(("peak", "expected"), [(0.1, TARGET), (30_000, TARGET), (0.001, 0.01)])
def test_gain_reaches_the_target_or_its_cap(peak, expected):
    output = run(tone(1, peak=peak), stage=GainNormalizeStage())
    assert np.abs(output).max() == pytest.approx(expected, rel=1e-3)


def test_a_pause_is_not_turned_up_to_the_level_of_speech():
    output = run(np.concatenate([tone(1, peak=0.7), tone(1, peak=0.01)]))
    assert np.abs(output[-8000:]).max() < 0.012


def test_gain_falls_without_a_step_and_without_overshoot():
    audio = np.geomspace(0.05, 0.9, 4096, dtype="float32")
    output = run(audio, stage=GainNormalizeStage())
    gain = output / audio
    assert output.max() <= TARGET * 1.0001
    assert np.abs(np.diff(gain) / gain[1:]).max() < 0.002


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wild", [np.nan, np.inf, -np.inf, 3e38, 60_000])
@pytest.mark.parametrize("channels", [1, 2])
def test_a_wild_sample_poisons_nothing(wild, channels):
    audio = np.tile(tone(1, 48_000, peak=0.7)[:, None], channels)
    audio[1000] = wild
    output = run(audio, 48_000)
    assert np.abs(output).max() <= 1
    assert np.abs(output[-4000:]).max() > 0.45


STAGE_KINDS = (ResampleStage, DCRemoveStage, GainNormalizeStage)


@pytest.mark.parametrize(
    "kinds",
    [order for count in range(4) for order in itertools.permutations(STAGE_KINDS, count)],
    ids=lambda kinds: "-".join(kind.__name__ for kind in kinds),
)
def test_stages_in_any_order_take_stereo_as_its_mix(kinds):
    left, right = tone(0.5, 44_100), tone(0.5, 44_100, hz=700)
    pipeline = AudioPreprocessingPipeline([kind() for kind in kinds])
    stereo, mono = (
        pipeline.process(io.BytesIO(save(audio, 44_100, subtype="FLOAT")))
        for audio in (np.stack([left, right], axis=1), (left + right) / 2)
    )
    assert stereo.shape == mono.shape == (8000 if ResampleStage in kinds else 22_050,)
    assert np.abs(stereo - mono).max() < 1e-4


@pytest.mark.parametrize("kind", [*STAGE_KINDS, StreamingPreprocessor])
@pytest.mark.parametrize(("dtype", "zero"), [("i2", 0), ("i4", 0), ("u1", 128)])
@pytest.mark.parametrize("channels", [1, 2])
def test_integer_samples_are_scaled_from_their_types_range(kind, dtype, zero, channels):
    def run(audio):
        if kind is StreamingPreprocessor:
            return kind().process_samples(audio, 16_000)
        return kind().process(audio, 16_000)[0]

    full_scale = np.iinfo(dtype).max + 1 - zero
    whole = np.round(np.stack([tone(0.1, peak=0.9)] * channels, axis=1) * 128) / 128
    output = run((whole * full_scale + zero).astype(dtype))
    assert output.dtype == np.float32
    assert np.array_equal(output, run(whole))


@pytest.mark.parametrize(("samples", "named"), [(bytes(64), "bytes"), (np.arange(64), "int64")])
def test_samples_of_unknown_scale_are_refused(samples, named):
    with pytest.raises(TypeError, match=f"not {named}"):
        StreamingPreprocessor().process_samples(samples, 16_000)


def test_a_frame_may_be_an_array_as_well_as_its_bytes():
    samples = (tone(0.1) * 2**15).astype("<i2")
    expected = StreamingPreprocessor().process_frame(samples.tobytes())
    assert np.array_equal(StreamingPreprocessor().process_frame(samples), expected)
