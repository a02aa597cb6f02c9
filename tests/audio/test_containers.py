"""Lost packets, several tracks, surround, chains and slices."""

import io

import numpy as np
import pytest

from macaw.audio import AudioFile, AudioPreprocessingPipeline
from macaw.audio.pipeline import stages_before_gain
from macaw.errors import InvalidInputError
from macaw.vad.channels import SpeechChannelsStage
from tests.support.clips import CLIPS, RATE, join, room_noise
from tests.support.encode import encode, encode_tracks, save, tone

FRAGMENTS = {"movflags": "empty_moov", "frag_duration": "1000000"}


def read(data, track=None, split_channels=False):
    """The outputs, and the codes of the warnings."""
    file = AudioFile(io.BytesIO(data), track=track)
    pipeline = AudioPreprocessingPipeline([SpeechChannelsStage(), *stages_before_gain()])
    outputs = map(np.concatenate, zip(*pipeline.blocks(file, split_channels), strict=True))
    return list(outputs), [notice.code for notice in file.warnings]


def pitch_hz(audio):
    return round(np.abs(np.fft.rfft(audio, RATE)).argmax(), -1)


def onset_s(audio):
    return (np.abs(audio) > 0.1).argmax() / RATE


@pytest.mark.parametrize("hole_s", [0.02, 0.1])
@pytest.mark.parametrize(
    ("container", "codec"),
    [("webm", "libopus"), ("mpegts", "mp2"), ("mpegts", "aac"), ("mp4", "aac"), ("flv", "aac")],
)
def test_times_follow_the_timestamps_through_lost_packets(container, codec, hole_s):
    def is_lost(time_s):
        return 1 < time_s < 19 and time_s % (20 * hole_s) < hole_s

    audio = np.concatenate([np.zeros(20 * RATE), tone(1)])
    (output,), codes = read(encode_tracks([audio], container, codec, is_lost=is_lost))
    assert onset_s(output) == pytest.approx(20, abs=0.1)
    assert codes == ["gaps_filled"]


def test_a_transport_stream_that_lost_its_own_packets_keeps_its_times():
    audio = np.concatenate([room_noise(20, -40), tone(2)])
    data = encode_tracks([audio], "mpegts", "aac")
    packets = [data[at : at + 188] for at in range(0, len(data), 188)]
    last = len(packets) * 0.8
    kept = (packet for at, packet in enumerate(packets) if not 50 < at < last or at % 100 > 4)
    (output,), codes = read(b"".join(kept))
    assert len(output) / RATE == pytest.approx(22, abs=0.15)
    assert "gaps_filled" in codes


@pytest.mark.parametrize(
    ("container", "codec"), [("mp4", "aac"), ("webm", "libopus"), ("ogg", "libopus")]
)
def test_every_track_can_be_reached(container, codec):
    data = encode_tracks([tone(2, hz=300), tone(6, hz=700)], container, codec)

    def pitches(*arguments):
        outputs, codes = read(data, *arguments)
        return list(map(pitch_hz, outputs)), codes

    assert pitches(None) == ([300], ["track_ignored"])
    assert pitches(1) == ([700], [])
    assert pitches("all") == pitches("all", True) == ([300, 700], [])
    with pytest.raises(InvalidInputError, match="track 2 does not exist: choose 0 or 1"):
        pitches(2)


def surround(speech_channel):
    speech = CLIPS["weather"].audio
    audio = np.stack([room_noise(len(speech) / RATE + 1, -15, seed) for seed in range(6)], axis=1)
    audio = audio[: len(speech)]
    audio[:, 2] = 0
    audio[:, speech_channel] = speech / 4
    return audio


@pytest.mark.parametrize("speech_channel", [2, 0, 5], ids=["centre", "front left", "back right"])
@pytest.mark.parametrize(
    ("write", "codes"),
    [
        (lambda audio: encode_tracks([audio], "flac", "flac", "5.1"), []),
        (lambda audio: encode_tracks([audio], "wav", "pcm_s16le", "5.1"), []),
        (lambda audio: encode_tracks([audio], "ogg", "libopus", "5.1"), []),
        (save, ["layout_guessed"]),
    ],
    ids=["flac", "wav", "opus", "wav with no layout"],
)
def test_surround_gives_the_channel_that_speaks(write, codes, speech_channel):
    audio = surround(speech_channel)
    (output,), told = read(write(audio))
    (alone,), _ = read(save(audio[:, speech_channel]))
    count = min(len(output), len(alone))
    assert np.corrcoef(output[:count], alone[:count])[0, 1] > 0.9
    assert told == codes


@pytest.mark.parametrize(
    ("container", "codec"), [("ogg", "libopus"), ("webm", "libopus"), ("ipod", "aac")]
)
def test_a_chain_is_read_to_the_end_whatever_its_links_hold(container, codec):
    stereo = np.stack([tone(2, 48_000, 500)] * 2, axis=1)
    links = [(tone(2, hz=300), RATE), (stereo, 48_000), (tone(2, 8000, 700), 8000)]
    (output,), codes = read(b"".join(encode(a, container, codec, rate) for a, rate in links))
    assert len(output) / RATE == pytest.approx(6, abs=0.15)
    assert [pitch_hz(output[at * RATE - 8000 :]) for at in (1, 3, 5)] == [300, 500, 700]
    assert codes == []


def test_a_broken_link_costs_only_itself():
    note = encode(tone(2), "ogg", "libopus")
    (output,), codes = read(note + note[:40] + note)
    assert (round(len(output) / RATE), codes) == (4, ["damage_skipped"])


@pytest.mark.parametrize(
    ("container", "codec", "options"),
    [("webm", "libopus", None), ("ogg", "libopus", None), ("mp4", "aac", FRAGMENTS)],
)
def test_a_later_slice_is_told_to_join_the_first(container, codec, options):
    data = encode(join("story"), container, codec, seekable=False, options=options)
    with pytest.raises(InvalidInputError, match=r"header is missing.*Join the slices to the first"):
        read(data[len(data) // 2 :])


def test_an_unfinished_mp4_is_told_of_its_index():
    with pytest.raises(InvalidInputError, match=r"no index.*send the whole file"):
        read(encode(tone(3), "ipod", "aac")[:-2000])
