import functools
import io
import struct
import wave

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from macaw.audio import AudioFile, AudioLimits, AudioPreprocessingPipeline
from macaw.errors import InvalidInputError, TooLargeError
from tests.support.clips import CLIPS
from tests.support.encode import encode, save, tone

pytestmark = pytest.mark.filterwarnings("error")

SECONDS = 12
SPEECH = np.resize(CLIPS["story"].audio, SECONDS * 16_000)
FRAGMENTS = {"movflags": "empty_moov", "frag_duration": "1000000"}
WRITERS = {
    "wav": save,
    "wav-24": lambda audio: save(audio, format="WAVEX", subtype="PCM_24"),
    "wav-float": lambda audio: save(audio, subtype="FLOAT"),
    "wav-piped": lambda audio: encode(audio, "wav", "pcm_s16le", seekable=False),
    "aiff": lambda audio: save(audio, format="AIFF"),
    "flac": lambda audio: save(audio, format="FLAC"),
    "flac-piped": lambda audio: encode(audio, "flac", "flac", seekable=False),
    "vorbis": lambda audio: save(audio, format="OGG"),
    "opus": lambda audio: encode(audio, "ogg", "libopus"),
    "mp3": lambda audio: encode(audio, "mp3", "libmp3lame"),
    "aac": lambda audio: encode(audio, "adts", "aac"),
    "m4a-index-at-end": lambda audio: encode(audio, "ipod", "aac"),
    "mp4-fragmented": lambda audio: encode(audio, "mp4", "aac", seekable=False, options=FRAGMENTS),
    "webm": lambda audio: encode(audio, "webm", "libopus"),
    "webm-recorder": lambda audio: encode(audio, "webm", "libopus", seekable=False),
}


@functools.cache
def saved(kind):
    return WRITERS[kind](SPEECH)


def process(data):
    return AudioPreprocessingPipeline().process(io.BytesIO(data))


def duration_s(data, limits=None):
    return sum(len(audio) / rate for audio, rate in AudioFile(io.BytesIO(data), limits).blocks())


def warning_codes(data):
    file = AudioFile(io.BytesIO(data))
    list(file.blocks())
    return [notice.code for notice in file.warnings]


def damaged(data, start, size):
    return data[:start] + np.random.default_rng(0).bytes(size) + data[start + size :]


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_the_same_sound(kind):
    output, expected = process(saved(kind)), process(saved("wav"))
    assert len(output) / 16_000 == pytest.approx(SECONDS, abs=0.13)
    # Some containers do not say how many samples the encoder put first. PyAV 19's MP3
    # writer declares 47 of its 576, so every decoder starts its files 529 samples late.
    lags = (0, 529) if kind == "mp3" else (0, 1024)
    similarity = max(
        np.corrcoef(output[lag : lag + 80_000], expected[:80_000])[0, 1] for lag in lags
    )
    assert similarity > 0.9
    assert warning_codes(saved(kind)) == []


def test_an_mp3_that_declares_its_delay_starts_on_time():
    output, expected = process(save(SPEECH, format="MP3")), process(saved("wav"))
    assert np.corrcoef(output[:80_000], expected[:80_000])[0, 1] > 0.9


@pytest.mark.parametrize(("container", "codec"), [("flac", "flac"), ("webm", "libopus")])
def test_a_tag_that_is_not_utf8_does_no_harm(container, codec):
    data = encode(tone(1), container, codec)
    assert b"Lavf" in data
    assert duration_s(data.replace(b"Lavf", b"L\xe4v\xff")) == pytest.approx(1, abs=0.05)


def test_the_name_does_not_matter(tmp_path):
    for name in ("blob", "clip.wav", "clip.raw", "clip.m3u8"):
        (tmp_path / name).write_bytes(saved("webm-recorder"))
        output = AudioPreprocessingPipeline().process(tmp_path / name)
        assert np.array_equal(output, process(saved("webm-recorder")))


@pytest.mark.parametrize("size", [0, 1000, 10**9, 0xFFFFFFFF])
@pytest.mark.parametrize("last_byte", [b"", b"x"])
def test_a_wrong_wav_size_gives_the_samples_that_exist(size, last_byte):
    data = saved("wav")
    output = process(data[:40] + struct.pack("<I", size) + data[44:] + last_byte)
    np.testing.assert_allclose(output, process(data), atol=1e-6)


@pytest.mark.parametrize("tag", [b"LIST\x04\0\0\0INFO", b"ID3\3" + bytes(90), b"TAG" + bytes(125)])
def test_a_tag_after_the_samples_is_not_heard(tag):
    assert len(process(saved("wav") + tag)) == len(SPEECH)


def test_a_wav_of_no_samples_is_empty_audio():
    assert len(process(save(np.zeros(0)))) == 0


@pytest.mark.parametrize("kind", ["wav", "flac", "vorbis", "opus", "mp3", "webm-recorder"])
def test_files_joined_end_to_end_are_read_to_the_end(kind):
    assert duration_s(saved(kind) * 2) == pytest.approx(2 * SECONDS, abs=0.2)


def test_the_rate_may_change_within_a_file():
    data = b"".join(encode(tone(2, rate), "adts", "aac", rate) for rate in (16_000, 48_000))
    assert len(process(data)) / 16_000 == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("kind", ["flac", "vorbis", "opus", "m4a-index-at-end", "webm", "mp3"])
def test_damage_midway_keeps_the_rest(kind):
    data = saved(kind)
    output = process(damaged(data, len(data) // 3, len(data) // 20))
    # MP3 has no timestamps, so what was lost cannot be made up with silence.
    assert len(output) / 16_000 == pytest.approx(SECONDS, abs=0.8 if kind == "mp3" else 0.2)
    assert output[-48_000:].std() > 0.03
    assert warning_codes(damaged(data, len(data) // 3, len(data) // 20))


def test_damage_that_hides_the_rest_is_an_error():
    data = saved("mp4-fragmented")
    with pytest.raises(InvalidInputError, match=r"cannot be read past [3-6]\.\d s"):
        process(damaged(data, data.index(b"moof", len(data) // 3) - 4, 400))


@pytest.mark.parametrize("kind", ["wav", "flac", "mp3", "mp4-fragmented", "webm-recorder"])
def test_a_recording_cut_short_gives_what_there_is(kind):
    assert duration_s(saved(kind)[: len(saved(kind)) // 2]) == pytest.approx(SECONDS / 2, abs=1)


@pytest.mark.parametrize("kind", ["wav", "flac", "mp3", "webm", "opus", "vorbis"])
def test_a_lost_end_is_told_where_the_file_shows_it(kind):
    assert warning_codes(saved(kind)[: len(saved(kind)) // 2]) == ["audio_cut_short"]


def test_a_muted_stretch_keeps_later_times_right():
    output = process(encode(tone(6), "webm", "libopus", seekable=False, skip_s=(2, 4)))
    assert len(output) / 16_000 == pytest.approx(6, abs=0.05)
    assert np.abs(output[40_000:60_000]).max() < 0.001


def test_the_sound_of_a_video_is_read_and_a_silent_film_is_refused():
    def film(has_sound):
        file = io.BytesIO()
        with av.open(file, "w", "mp4", options=FRAGMENTS) as output:
            video = output.add_stream("mpeg4", rate=5, width=64, height=64)
            if has_sound:
                sound = output.add_stream("aac", rate=16_000, layout="mono")
                frame = av.AudioFrame.from_ndarray(tone(2)[None], "fltp", "mono")
                frame.rate, frame.pts = 16_000, 0
                output.mux(sound.encode(frame) + sound.encode())
            for _ in range(30):
                output.mux(video.encode(av.VideoFrame.from_ndarray(np.zeros((64, 64, 3), "u1"))))
            output.mux(video.encode())
        return file.getvalue()

    assert duration_s(film(True)) == pytest.approx(2, abs=0.2)
    with pytest.raises(InvalidInputError, match="no audio track"):
        duration_s(film(False))


@pytest.mark.parametrize(("container", "codec"), [("ogg", "libopus"), ("ipod", "aac")])
def test_eight_channels(container, codec):
    audio = np.stack([tone(1, hz=60 + 5 * index) for index in range(8)], axis=1)
    samples, _ = next(AudioFile(io.BytesIO(encode(audio, container, codec))).blocks())
    assert samples.shape[1] == 8
    assert np.median(samples.std(axis=0)) > 0.2


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "empty"), (b"hello", "not audio"), (b"%PDF-1.7\n" * 99, "not audio"), (b"RIFF", "not")],
)
def test_what_is_not_audio_is_refused(data, cause):
    with pytest.raises(InvalidInputError, match=cause):
        process(data)


@pytest.mark.parametrize(
    "script",
    [
        "ffconcat version 1.0\nfile other.mp3\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:12\n#EXTINF:12,\nother.mp3\n#EXT-X-ENDLIST\n",
    ],
)
def test_a_playlist_opens_no_other_file(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.mp3").write_bytes(saved("mp3"))
    (tmp_path / "list.m3u8").write_text(script)
    with av.open("list.m3u8") as unguarded:
        assert unguarded.streams.audio
    with pytest.raises(InvalidInputError, match="not audio"):
        AudioPreprocessingPipeline().process("list.m3u8")


@pytest.mark.parametrize("kind", ["wav", "flac", "opus", "m4a-index-at-end", "webm"])
@pytest.mark.parametrize(
    ("limits", "cause"),
    [(AudioLimits(max_duration_s=5), "5 s"), (AudioLimits(max_sample_rate=8000), "8000 Hz")],
)
def test_the_header_is_held_to_the_limits(kind, limits, cause):
    with pytest.raises(TooLargeError, match=cause):
        AudioFile(io.BytesIO(saved(kind)), limits)


def test_too_many_channels():
    with pytest.raises(TooLargeError, match="40 channels"):
        process(save(np.zeros((10, 40))))


def test_a_file_with_no_duration_is_stopped_at_the_limit():
    assert duration_s(saved("wav"), AudioLimits(max_duration_s=SECONDS)) == SECONDS
    file = AudioFile(io.BytesIO(saved("webm-recorder")), AudioLimits(max_duration_s=5))
    with pytest.raises(TooLargeError):
        list(file.blocks())


def test_a_very_quiet_file_is_brought_up_to_the_target():
    output = process(save(SPEECH / 300, subtype="FLOAT"))
    assert np.abs(output).max() == pytest.approx(0.708, abs=0.05)


@pytest.mark.parametrize(("right", "is_heard"), [(SPEECH[::-1], True), (SPEECH, False)])
def test_split_channels_leave_out_a_mere_copy(right, is_heard):
    file = AudioFile(io.BytesIO(save(np.stack([SPEECH, right], axis=1))))
    blocks = AudioPreprocessingPipeline().blocks(file, split_channels=True)
    first, second = map(np.concatenate, zip(*blocks, strict=True))
    assert np.array_equal(first, process(saved("wav")))
    assert (len(second), second.any()) == (len(first), is_heard)


@functools.cache
def short(kind):
    return WRITERS[kind](SPEECH[:8000])


@settings(max_examples=300)
@given(
    kind=st.sampled_from(list(WRITERS)),
    changes=st.dictionaries(st.integers(0, 80) | st.integers(0, 9999), st.integers(0, 255)),
)
def test_any_corruption_gives_audio_or_a_refusal(kind, changes):
    data = bytearray(short(kind))
    for position, value in changes.items():
        data[position % len(data)] = value
    try:
        file = AudioFile(io.BytesIO(data), AudioLimits(max_duration_s=20))
        blocks = list(AudioPreprocessingPipeline().blocks(file))
    except InvalidInputError:
        return
    assert all(np.abs(audio).max(initial=0) <= 1 for (audio,) in blocks)


def test_the_result_can_be_written_as_a_16_bit_wav(tmp_path):
    data = save(np.stack([tone(1, 44_100)] * 2, axis=1), 44_100, "FLAC")
    (source := tmp_path / "in.flac").write_bytes(data)
    pipeline = AudioPreprocessingPipeline()
    pipeline.write_wav(source, tmp_path / "out")
    pipeline.write_wav(io.BytesIO(data), in_memory := io.BytesIO())
    assert in_memory.getvalue() == (tmp_path / "out").read_bytes()
    with wave.open(str(tmp_path / "out")) as wav:
        assert wav.getparams()[:4] == (1, 2, 16_000, 16_000)
        samples = np.frombuffer(wav.readframes(16_000), "<i2") / 2**15
    assert np.abs(samples - process(data)).max() <= 2**-15

    with pytest.raises(InvalidInputError, match="the file being read"):
        pipeline.write_wav(source, str(source))
    with pytest.raises(InvalidInputError, match="empty"):
        pipeline.write_wav(io.BytesIO(), source)
    assert source.read_bytes() == data
