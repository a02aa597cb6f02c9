import contextlib
import io
import struct

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from macaw.audio import InputFormat, StreamDecoder
from macaw.errors import InvalidInputError
from tests.support.encode import save, tone

STEREO = np.stack([tone(0.01), tone(0.01, hz=900)], axis=1)
CUTS = st.lists(st.integers(0, 120) | st.integers(0, 3000), max_size=20).map(sorted)
TAG = b"LIST" + struct.pack("<I", 5) + b"INFOx\0"


def decode(decoder, data, cuts=()):
    parts = [decoder.decode(data[a:b]) for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
    return np.concatenate([part for part in parts if len(part)])


@pytest.mark.parametrize(
    ("encoding", "subtype"),
    [("pcm_s16le", "PCM_16"), ("pcm_f32le", "FLOAT"), ("mulaw", "ULAW"), ("alaw", "ALAW")],
)
@given(cuts=CUTS)
def test_raw_samples_cut_anywhere_match_libsndfile(encoding, subtype, cuts):
    data = bytes(range(256)) * 3
    expected, _ = soundfile.read(
        io.BytesIO(data), dtype="float32", samplerate=8000, channels=3, format="RAW",
        subtype=subtype, endian="LITTLE",
    )  # fmt: skip
    output = decode(StreamDecoder(InputFormat(8000, encoding, 3)), data, cuts)
    np.testing.assert_array_equal(output, expected)


@given(
    container=st.sampled_from(["WAV", "WAVEX", "RF64"]),
    subtype=st.sampled_from(["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"]),
    cuts=CUTS,
)
def test_a_wav_header_sets_the_format_and_is_not_heard(container, subtype, cuts):
    data = save(STEREO, 44_100, container, subtype)
    decoder = StreamDecoder(InputFormat())
    expected, _ = soundfile.read(io.BytesIO(data), dtype="float32")
    np.testing.assert_array_equal(decode(decoder, data, cuts), expected)
    assert (decoder.format.sample_rate, decoder.format.channels) == (44_100, 2)


@given(size=st.sampled_from([0, 7, 100, 10**6, 0xFFFFFFFF]), cuts=CUTS)
def test_a_wrong_data_size_loses_nothing(size, cuts):
    data = save(STEREO)
    data = data[:40] + struct.pack("<I", size) + data[44:]
    np.testing.assert_allclose(decode(StreamDecoder(), data, cuts), STEREO, atol=1e-4)


@given(cuts=CUTS)
def test_tags_and_further_wavs_are_not_heard(cuts):
    data = save(STEREO)
    data = data[:36] + TAG + data[36:] + TAG + data
    output = decode(StreamDecoder(), data, cuts)
    np.testing.assert_allclose(output, np.tile(STEREO, (2, 1)), atol=1e-4)


def test_samples_that_begin_like_a_header_are_kept():
    assert len(decode(StreamDecoder(), b"RIFT" + bytes(4), [1, 2, 3])) == 4


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (save(tone(0.1), subtype="IMA_ADPCM"), "format 17"),
        (save(tone(0.1), format="OGG"), "Ogg"),
        (b"RIFF\0\0\0\0WAVEdata\0\0\0\0", "does not say its format"),
        (b"RIFF\0\0\0\0WAVEJUNK\xff\xff\xff\x7f" + bytes(300_000), "no samples"),
        (save(tone(0.1)) + save(tone(0.1), 8000), "changes the format"),
    ],
    ids=range(5),
)
def test_a_bad_header_is_refused_and_the_stream_goes_on(data, cause):
    decoder = StreamDecoder()
    with pytest.raises(InvalidInputError, match=cause):
        decoder.decode(data)
    assert decoder.decode(bytes(8)).shape == (4, 1)


@given(changes=st.dictionaries(st.integers(0, 50), st.integers(0, 255), max_size=6), cuts=CUTS)
def test_any_header_gives_samples_or_a_refusal(changes, cuts):
    data = bytearray(save(STEREO))
    for position, value in changes.items():
        data[position] = value
    decoder = StreamDecoder()
    for start, end in zip([0, *cuts], [*cuts, None], strict=True):
        with contextlib.suppress(InvalidInputError):
            samples = decoder.decode(bytes(data[start:end]))
            assert samples.shape[1] == decoder.format.channels > 0


def steps(decoder, data, duration_s=2.5):
    """The bytes and the samples of each step."""
    rest = memoryview(data)
    while rest:
        size = decoder.step_bytes(rest, duration_s)
        yield len(rest[:size]), decoder.decode(bytes(rest[:size]))
        rest = rest[size:]


@pytest.mark.parametrize("declared", [InputFormat(), InputFormat(192_000, "pcm_f32le", 32)])
def test_a_step_goes_by_the_format_that_a_header_brings(declared):
    found = steps(StreamDecoder(declared), save(tone(6, 8000), 8000, subtype="ULAW"))
    assert [len(samples) for _, samples in found] == [0, 20_000, 20_000, 8000]


def test_a_step_of_raw_samples_is_as_long_as_asked_unless_they_are_very_many():
    usual = steps(StreamDecoder(InputFormat(48_000, channels=2)), bytes(4 * 48_000 * 3))
    assert [len(samples) for _, samples in usual] == [120_000, 24_000]
    dense = steps(StreamDecoder(InputFormat(192_000, "mulaw", 32)), bytes(1 << 20))
    assert max(samples.size for _, samples in dense) == 1 << 18


@pytest.mark.parametrize("part", [TAG, save(tone(0.001))], ids=["tags", "tiny WAVs"])
def test_a_step_holds_few_headers(part):
    found = steps(StreamDecoder(InputFormat(192_000, "pcm_f32le")), part * 3000)
    assert max(size for size, _ in found) < 17_000
