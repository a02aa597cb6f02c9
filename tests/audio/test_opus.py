import io
import random

import av
import numpy as np
import pytest

from macaw.audio import AudioFile, InputFormat
from macaw.audio.opus.decoder import MAX_ITEMS_PER_STEP, OpusDecoder
from tests.support.encode import encode, opus_packets, recorded_opus, tone

STEREO = np.stack([tone(1.5), tone(1.5, hz=700)], axis=1)
STREAMS = {kind: recorded_opus(STEREO, kind) for kind in ("ogg", "webm")}
CLUSTER = b"\x1f\x43\xb6\x75"
each_container = pytest.mark.parametrize("kind", STREAMS)


def decode(messages, encoding="webm_opus", step_s=0.5, channels=1):
    """Returns the samples of each step, and the decoder."""
    decoder, steps = OpusDecoder(InputFormat(48_000, encoding, channels)), []
    for message in messages:
        steps.append(decoder.decode(message, step_s))
        while decoder.has_backlog:
            steps.append(decoder.decode(b"", step_s))
    return steps, decoder


def samples_of(messages, **options):
    steps, decoder = decode(messages, **options)
    assert decoder.failure is None
    return np.concatenate([step for step in steps if len(step)])


def cut(data, chance, largest):
    at = 0
    while at < len(data):
        yield data[at : (at := at + chance.randint(1, largest))]


@each_container
def test_the_samples_are_those_that_ffmpeg_finds_in_the_file(kind):
    with av.open(io.BytesIO(STREAMS[kind])) as file:
        expected = np.concatenate([frame.to_ndarray().T for frame in file.decode(audio=0)])
    samples = samples_of([STREAMS[kind]])
    assert 0 <= len(samples) - len(expected) < 960  # The last packet's padding is kept.
    assert np.abs(samples[: len(expected)] - expected).max() < 0.02


@each_container
@pytest.mark.parametrize("largest", [3, 3000])
def test_cuts_change_no_sample(kind, largest):
    pieces = cut(STREAMS[kind], random.Random(largest), largest)
    assert np.array_equal(samples_of(pieces), samples_of([STREAMS[kind]]))


def test_bare_packets_give_the_same_sound_with_or_without_their_header():
    whole, packets = samples_of([STREAMS["ogg"]]), opus_packets(STREAMS["ogg"])
    head = STREAMS["ogg"][28:47]
    headed = [head, b"OpusTags", b"", *packets]
    assert np.array_equal(samples_of(headed, encoding="opus", channels=2), whole)
    assert np.array_equal(samples_of(packets, encoding="opus", channels=2)[312:], whole)


@each_container
def test_a_second_recording_may_follow_on_the_same_stream(kind):
    mono = recorded_opus(tone(0.5), kind)
    samples, first = samples_of([STREAMS[kind] + mono]), samples_of([STREAMS[kind]])
    assert samples.shape == (len(first) + len(samples_of([mono])), 2)


def test_sizes_left_open_and_a_video_track_are_passed_over():
    header, _, rest = STREAMS["webm"].partition(CLUSTER)
    blocks = rest[9 - rest[0].bit_length() :]
    video_track = b"\xae\x8a\xd7\x81\x02\x86\x85V_VP8"
    picture = b"\xa3\x20\x10\x04\x82\0\0\x80" + bytes(4096)
    data = header + video_track + CLUSTER + b"\x01" + b"\xff" * 7 + picture + blocks
    assert np.array_equal(
        samples_of(cut(data, random.Random(0), 99)), samples_of([STREAMS["webm"]])
    )


@pytest.mark.parametrize("gain_db", [-12, 6])
def test_the_headers_output_gain_is_applied(gain_db):
    plain = STREAMS["webm"]
    at = plain.index(b"OpusHead") + 16
    data = plain[:at] + (gain_db * 256).to_bytes(2, "little", signed=True) + plain[at + 2 :]
    ratio = samples_of([data]).std() / samples_of([plain]).std()
    assert 20 * np.log10(ratio) == pytest.approx(gain_db, abs=0.05)


def test_webm_may_repeat_its_info_and_tracks():
    plain = recorded_opus(STEREO, "webm", cluster_time_limit="400")
    header, *clusters = plain.split(CLUSTER)
    info_and_tracks = header[header.rindex(b"\x15\x49\xa9\x66") :]
    assert len(clusters) > 2
    assert b"OpusHead" in info_and_tracks
    data = header + CLUSTER + (info_and_tracks + CLUSTER).join(clusters)
    assert np.array_equal(samples_of([data]), samples_of([plain]))
    file = AudioFile(io.BytesIO(data))
    assert sum(len(audio) / rate for audio, rate in file.blocks()) == pytest.approx(1.5, abs=0.03)
    assert file.warnings == []


@each_container
def test_a_containers_mark_followed_by_junk_has_failed_by_its_end(kind):
    chance = random.Random(0)
    junks = [chance.randbytes(chance.choice([3, 40, 4000])) for _ in range(200)]
    for junk in [b"", b"\x80", b"junk" * 99, bytes(99), b"\xff" * 99, *junks]:
        _, decoder = decode([STREAMS[kind][:4] + junk])
        decoder.finish()
        assert decoder.failure, junk


@pytest.mark.parametrize(
    "data",
    [b"", STREAMS["webm"].partition(CLUSTER)[0], STREAMS["ogg"][:47], STREAMS["webm"][:-30]],
    ids=["nothing", "WebM header", "Ogg header", "cut in a packet"],
)
def test_a_recording_may_stop_after_its_header_or_inside_its_sound(data):
    _, decoder = decode([data])
    decoder.finish()
    assert decoder.failure is None


def test_bare_packets_may_stop_after_their_headers():
    _, decoder = decode([STREAMS["ogg"][28:47], b"OpusTags"], "opus")
    decoder.finish()
    assert decoder.failure is None


def test_a_step_is_bounded_however_much_a_message_holds():
    steps, _ = decode([STREAMS["ogg"]], step_s=0.1)
    assert max(map(len, steps)) <= 0.12 * 48_000
    steps, decoder = decode([STREAMS["webm"] + b"\xec\x80" * 10 * MAX_ITEMS_PER_STEP], step_s=9)
    assert len(steps) > 10
    assert decoder.failure is None


def test_a_large_element_is_not_held():
    _, decoder = decode([STREAMS["webm"] + b"\xec\x10\xf0\0\0", *[bytes(100_000)] * 20])
    assert (decoder.failure, decoder.pending_bytes) == (None, 0)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (STREAMS["webm"][600:], "no WebM or Ogg header"),
        (STREAMS["ogg"][47:], "no Opus header"),
        (encode(tone(0.1), "matroska", "flac"), "no Opus track, only ['A_FLAC']"),
        (encode(tone(0.1), "ogg", "flac"), "must be Opus"),
        (encode(np.zeros((1600, 8)), "ogg", "libopus"), "mono or stereo"),
        (encode(np.zeros((1600, 8)), "webm", "libopus"), "mono or stereo"),
        (STREAMS["ogg"][:-9] + bytes(9), "checksum (at 1.0 s)"),
        (STREAMS["webm"] + b"\xa3\x85\x81\0\0\x02\0", "laces"),
        (STREAMS["webm"] + b"\xa3\x85\x81\0\0\0\xff", "not valid Opus (at 1.5 s)"),
        (STREAMS["webm"] + b"\x99\x10\xf0\0\0", "damaged"),
    ],
    ids=range(10),
)
def test_what_cannot_be_decoded_ends_the_stream_with_its_cause(data, cause):
    _, decoder = decode([data])
    assert cause in decoder.failure
    assert not len(decoder.decode(STREAMS["webm"]))


@each_container
def test_flipped_and_lost_bytes_never_cost_the_sound_before_them(kind):
    short_pages = {"page_duration": "40000"} if kind == "ogg" else {}
    clean, failures = recorded_opus(tone(0.4), kind, **short_pages), 0
    for seed in range(80):
        chance, data = random.Random(seed), bytearray(clean)
        spots = sorted(chance.sample(range(len(data)), 3), reverse=True)
        for at in spots:
            data[at : at + 1] = b"" if seed % 5 == 0 else [data[at] ^ 1 << chance.randrange(8)]
        steps, decoder = decode(cut(bytes(data), chance, 400))
        heard = np.concatenate([step.ravel() for step in steps])
        before = np.concatenate([step.ravel() for step in decode([clean[: spots[-1]]])[0]])
        assert np.array_equal(heard[: len(before)], before), seed
        failures += decoder.failure is not None
    assert failures > 5


def test_random_packets_give_sound_or_a_cause():
    chance, causes = random.Random(0), set()
    for _ in range(200):
        steps, decoder = decode([chance.randbytes(chance.choice([1, 2, 60, 70_000]))], "opus")
        assert (len(steps[0]) > 0) != bool(decoder.failure)
        causes.add(decoder.failure)
    assert len(causes) == 3
