"""Uploads that trip speech servers, and faults in the middle of one, over real sockets."""

import contextlib
import ctypes
import os
import re
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import psutil
import pytest
import soundfile
from scipy.signal import lfilter, resample_poly

from tests.support.clips import (
    CLIPS,
    EVALUATION_AUDIO,
    RATE,
    join,
    read_manifest,
    wav,
    word_error_rate,
    words,
)
from tests.support.encode import encode, save, silent_opus, tone
from tests.support.engine import write_manifest
from tests.support.server import running_server
from tests.support.uploads import (
    CLOSING,
    FILE_PART,
    MULTIPART,
    TRANSCRIPTIONS,
    begun_upload,
    error_of,
    events_of,
    eventually,
    upload,
)

pytestmark = pytest.mark.full

WEATHER, STORY = CLIPS["weather"], CLIPS["story"]
SPEECH = wav(WEATHER.audio)
TEN_MINUTES = wav(np.tile(join("story", 1.0), 60)[: 600 * RATE])
_WHITE = np.random.default_rng(0).normal(size=10 * RATE)
NOISES = {
    "zeros": np.zeros(10 * RATE),
    "pink": lfilter([0.05, -0.096, 0.0506, -0.0044], [1, -2.495, 2.0173, -0.5222], _WHITE),
    "hum": tone(10, hz=50),
    "clicks": 0.9 * (np.arange(10 * RATE) % 7000 == 0),
}
HOT_WORDS = "Zyntrava, Quorvex, Plimbrook"
BPF_RET, SO_ATTACH_FILTER = 6, 26  # Linux's numbers.


def text_of(server, file, **fields):
    return upload(server, file, **fields).raise_for_status().json()["text"]


def assert_heard(text, reference=WEATHER.text):
    assert word_error_rate(reference, text) < 0.15, text


@pytest.mark.parametrize("name", NOISES)
def test_noise_gives_no_text_even_with_hints(server, name):
    assert text_of(server, wav(NOISES[name])) == ""
    assert text_of(server, wav(NOISES[name]), hot_words=HOT_WORDS, prompt="Thank you.") == ""


def test_hot_words_appear_only_where_they_are_said(server):
    noises = read_manifest(EVALUATION_AUDIO / "noise.jsonl")
    sneezes = [row["audio"] for row in noises if row.get("category") == "person_sneeze"]
    assert sneezes
    for path in sneezes:
        heard = words(text_of(server, path.read_bytes(), hot_words=HOT_WORDS))
        assert not set(heard) & set(words(HOT_WORDS)), path
    assert words(text_of(server, SPEECH, hot_words=HOT_WORDS)) == words(WEATHER.text)
    assert "Zyntrava" in text_of(server, wav(CLIPS["rare_word"].audio), hot_words=HOT_WORDS)


def test_400_words_in_both_hints_leave_room_for_the_text(server):
    prompt = " ".join((STORY.text.split() * 10)[:400])
    assert_heard(text_of(server, SPEECH, prompt=prompt, hot_words=[f"term{n}" for n in range(400)]))


@pytest.mark.parametrize("times", [1, 6])
def test_real_repeats_survive(server, times):
    text = text_of(server, wav(join(*["sixes"] * times)))
    assert len(re.findall("six|6", text.lower())) == 3 * times


@pytest.mark.parametrize(
    ("names", "rate"),
    [
        (["story", "story", "train", "order"], RATE),
        (["story", "weather", "train", "fifty_five", "order"], 20_000),
    ],
    ids=["29 s unbroken", "fast"],
)
def test_a_full_window_is_heard_to_its_last_word(server, names, rate):
    text = text_of(server, wav(join(*names), rate))
    assert_heard(text, " ".join(CLIPS[name].text for name in names))
    assert words(text)[-1] == "coffee"


def test_a_token_hungry_script_is_not_cut_short(server):
    rows = read_manifest(EVALUATION_AUDIO / "languages.jsonl")
    row = next(row for row in rows if row["language"] == "ja")
    audio, rate = soundfile.read(row["audio"])
    text = text_of(server, wav(np.tile(audio, 2), round(1.15 * rate)))
    assert len(text) == pytest.approx(2 * len(row["text"]), rel=0.15), text


def test_minutes_of_quiet_repetitive_speech_neither_loop_nor_vanish(server):
    names = ["weather", "order", "train"] * 12
    audio = join(*(part for name in names for part in (name, 0.8))) / 20
    reference = " ".join(CLIPS[name].text for name in names)
    assert_heard(text_of(server, wav(audio), temperature=0), reference)


@pytest.mark.parametrize("language", ["", "auto", "en-US", "EN"])
def test_spellings_of_the_language(server, language):
    assert upload(server, SPEECH, language=language).json()["languages"] == [{"code": "en"}]


@pytest.mark.parametrize(
    ("container", "codec", "options"),
    [
        ("ipod", "aac", {}),
        ("mp4", "aac", {"seekable": False, "options": {"movflags": "frag_keyframe+empty_moov"}}),
        ("webm", "libopus", {"seekable": False}),
        ("mp3", "libmp3lame", {}),
        ("ogg", "libopus", {}),
    ],
    ids=["index at the end", "fragmented", "as a browser records", "mp3", "ogg"],
)
def test_a_minute_in_each_container_is_read_to_its_end(server, container, codec, options):
    audio = join("order", 55.0, "weather")
    file = ("mislabelled.wav", encode(audio, container, codec, **options), "audio/wav")
    body = upload(server, file, response_format="verbose_json").json()
    assert_heard(body["text"], f"{CLIPS['order'].text} {WEATHER.text}")
    assert body["duration"] == pytest.approx(len(audio) / RATE, abs=0.2)


def _with_data_size(size):
    return SPEECH[:40] + struct.pack("<I", size) + SPEECH[44:]


def _poisoned():
    audio = WEATHER.audio
    audio[[10, 2000, 9000]] = np.nan, np.inf, -np.inf
    return save(audio, subtype="FLOAT")


ODD_FILES = {
    **{f"data size {size}": _with_data_size(size) for size in (0, 10**9, 0xFFFFFFFF)},
    "LIST chunk": SPEECH[:36] + b"LIST\4\0\0\0INFO" + SPEECH[36:],
    "odd last byte": SPEECH + b"\1",
    "extensible 24-bit": save(WEATHER.audio, format="WAVEX", subtype="PCM_24"),
    "NaN and infinity": _poisoned(),
    "inverted channel": wav(np.stack([WEATHER.audio, -WEATHER.audio], axis=1)),
    "dead channel": wav(np.stack([0 * WEATHER.audio, WEATHER.audio], axis=1)),
    "mu-law": save(resample_poly(WEATHER.audio, 1, 2), 8000, subtype="ULAW"),
    **{
        f"{rate} Hz": wav(resample_poly(WEATHER.audio, rate, RATE), rate)
        for rate in (8000, 24_000, 44_100, 48_000)
    },
}


@pytest.mark.parametrize("name", ODD_FILES)
def test_odd_files_give_the_same_text_and_duration(server, name):
    body = upload(server, ODD_FILES[name]).json()
    assert_heard(body["text"])
    assert body["usage"]["seconds"] == pytest.approx(len(WEATHER.audio) / RATE, abs=0.01)


def test_other_projects_odd_files_get_their_duration_or_a_400(server):
    for row in read_manifest(EVALUATION_AUDIO / "formats.jsonl"):
        response = upload(server, row["audio"].read_bytes())
        if re.search("(36|45|53)bit", row["audio"].name):
            assert "not supported" in error_of(response, 400)["message"]
        else:
            seconds = response.raise_for_status().json()["usage"]["seconds"]
            assert seconds == pytest.approx(row.get("duration", seconds), abs=0.005)


@contextlib.contextmanager
def scripted_server(folder, **settings):
    """Its engine plays the request's prompt as a script."""
    write_manifest(folder)
    (folder / "uploads").mkdir()
    with running_server(
        model="scripted",
        manifests_dir=folder,
        cache_dir=folder / "cache",
        temp_dir=folder / "uploads",
        workers=1,
        **settings,
    ) as server:
        yield server
        # Only the scripted engine may have raised.
        assert server.log.count("Traceback") == server.log.count("in _play")
    assert not list((folder / "uploads").iterdir())


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    with scripted_server(folder, max_queued_uploads=4, client_stall_s=2) as server:
        yield server


def open_uploads(server):
    folder = f"/proc/{server.process.pid}/fd"
    targets = []
    for name in os.listdir(folder):  # noqa: PTH208
        with contextlib.suppress(FileNotFoundError):
            targets.append(os.readlink(f"{folder}/{name}"))  # noqa: PTH115
    return [target for target in targets if "/uploads/" in target]


def body_of(file, **fields):
    parts = (
        f'--b\r\nContent-Disposition: form-data; name="{name}"\r\n\r\n{value}\r\n'
        for name, value in fields.items()
    )
    return "".join(parts).encode() + FILE_PART + file + CLOSING


@pytest.mark.parametrize("stream", [False, True])
def test_abandoned_work_stops_and_its_file_goes(small, tmp_path, stream):
    starts = tmp_path / "starts"
    body = body_of(TEN_MINUTES, prompt=f"touch {starts}; sleep 1000", stream=stream)
    with begun_upload(small, len(body)) as connection:
        connection.sendall(body)
        eventually(starts.exists)
        assert len(open_uploads(small)) == 1
    eventually(lambda: not open_uploads(small))
    assert text_of(small, SPEECH, prompt="say next") == "next"
    assert len(starts.read_text().split()) == 1


def vanish(connection):
    """As with a pulled cable: this socket of ours drops what it gets, and answers nothing."""
    drop_everything = ctypes.create_string_buffer(struct.pack("HBBI", BPF_RET, 0, 0, 0))
    program = struct.pack("HP", 1, ctypes.addressof(drop_everything))
    connection.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, program)


def test_a_client_that_vanishes_loses_its_slot_and_one_that_waits_does_not(small, tmp_path):
    starts = tmp_path / "starts"
    body = body_of(SPEECH, prompt=f"touch {starts}; sleep 1000")
    with begun_upload(small, len(body)) as connection:
        connection.sendall(body)
        eventually(starts.exists)
        vanish(connection)
        eventually(lambda: not open_uploads(small))
    assert text_of(small, SPEECH, prompt="sleep 6; say patient") == "patient"


def test_events_arrive_while_the_file_is_worked_on(small, tmp_path):
    data = {"stream": True, "prompt": f"touch {tmp_path}/starts; sleep 0.5; say text"}
    url, files = small.url + TRANSCRIPTIONS, {"file": TEN_MINUTES}
    with httpx.stream("POST", url, files=files, data=data, timeout=60) as response:
        first = next(line for line in response.iter_lines() if line.startswith("data:"))
        assert events_of([first])[0]["delta"] == "text"
        assert len((tmp_path / "starts").read_text().split()) < 600 / 30


def test_a_stream_that_is_never_read_loses_its_slot(small):
    body = body_of(TEN_MINUTES, prompt="eval 'a' * 2_000_000", stream=True)
    earlier = len(small.log)
    with begun_upload(small, len(body)) as connection:
        connection.sendall(body)
        # The server's own timer ends it, or the kernel's if the server is slow to write again.
        eventually(lambda: re.search("client_not_reading|client_gone", small.log[earlier:]))
        eventually(lambda: not open_uploads(small))


def test_no_text_can_break_the_event_stream(small):
    script = r"eval 'a\n\ndata: {}\r\u2028b'"
    response = upload(small, SPEECH, prompt=script, stream=True)
    types = [event.get("type") for event in events_of(response.text.splitlines())]
    assert types == ["transcript.text.delta", "transcript.text.done"]


def test_twenty_uploads_at_once_are_answered_or_told_when_to_retry(small):
    with ThreadPoolExecutor(20) as pool:
        responses = list(pool.map(lambda _: upload(small, SPEECH, prompt="sleep 0.7"), range(20)))
    refused = [error_of(r, 429) for r in responses if r.status_code != 200]
    assert 1 <= len(refused) <= 16


def test_a_killed_worker_costs_nothing_and_a_killer_fails_alone(small, tmp_path):
    assert upload(small, SPEECH, prompt=f"once {tmp_path}/flag; crash").json() == (
        upload(small, SPEECH).json()
    )
    assert error_of(upload(small, SPEECH, prompt="raise"), 422)["code"] == "engine_failed"
    streamed = upload(small, SPEECH, prompt="raise", stream=True)
    assert events_of(streamed.text.splitlines())[-1]["error"]["code"] == "engine_failed"
    assert text_of(small, SPEECH, prompt="say fine") == "fine"


def launcher_of(server):
    upload(server, SPEECH).raise_for_status()
    children = psutil.Process(server.process.pid).children()
    (launcher,) = (each for each in children if "decoder_process" in str(each.cmdline()))
    eventually(lambda: not launcher.children())
    return launcher


def test_a_frozen_launcher_costs_no_upload_and_shows_in_ready(tmp_path):
    with scripted_server(tmp_path) as server, ThreadPoolExecutor(12) as pool:
        launcher_of(server).suspend()
        texts = pool.map(lambda _: text_of(server, SPEECH, prompt="say heard"), range(12))
        assert list(texts) == ["heard"] * 12
        assert server.log.count("launcher stopped answering") == 1

        launcher_of(server).suspend()
        with httpx.Client(base_url=server.url) as client:
            eventually(lambda: "launcher" in client.get("/ready").text)
            eventually(lambda: client.get("/ready").status_code == 200)


def test_a_frozen_decoder_does_not_outlive_its_client(small):
    launcher = launcher_of(small)
    body = body_of(TEN_MINUTES, prompt="sleep 0.2")
    with begun_upload(small, len(body)) as connection:
        connection.sendall(body)
        eventually(launcher.children)
        (decoder,) = launcher.children()
        decoder.suspend()
    eventually(lambda: not decoder.is_running())


@contextlib.contextmanager
def capped(server, resource, limit):
    process = psutil.Process(server.process.pid)
    before = process.rlimit(resource)
    process.rlimit(resource, (limit, before[1]))
    try:
        yield
    finally:
        process.rlimit(resource, before)


def test_a_full_disk_is_a_clear_error(small):
    with capped(small, psutil.RLIMIT_FSIZE, 1 << 20):
        assert "disk is full" in error_of(upload(small, TEN_MINUTES), 503)["message"]
        eventually(lambda: not open_uploads(small))
        assert upload(small, SPEECH).status_code == 200


def test_large_input_under_a_memory_cap(tmp_path):
    def post(head, mebibytes):
        chunks = iter([head, *[bytes(1 << 20)] * mebibytes, CLOSING])
        return httpx.post(url, headers=MULTIPART, content=chunks, timeout=200)

    limits = {"max_upload_bytes": "400MiB", "max_audio_duration_s": 3600}
    with scripted_server(tmp_path, **limits) as server:
        url = server.url + TRANSCRIPTIONS
        assert upload(server, SPEECH).status_code == 200
        used_bytes = psutil.Process(server.process.pid).memory_info().data
        with capped(server, psutil.RLIMIT_DATA, used_bytes + (200 << 20)):
            header = save(np.zeros((0, 2)), 192_000, subtype="DOUBLE")
            seconds = post(FILE_PART + header, 380).json()["usage"]["seconds"]
            assert seconds == pytest.approx((380 << 20) / 16 / 192_000, abs=0.01)
            error_of(post(FILE_PART + header, 402), 413)
            error_of(post(FILE_PART.replace(b'"file"', b'"prompt"'), 300), 413)
            an_hour = upload(server, silent_opus(3590)).json()["usage"]["seconds"]
            assert an_hour == pytest.approx(3590, abs=0.1)
            small_but_long = save(np.zeros(3601 * 8000, "int16"), 8000, "FLAC")
            error_of(upload(server, small_but_long), 413)


def test_a_stop_keeps_its_deadline_and_tells_unfinished_uploads(tmp_path):
    def stuck(**fields):
        return upload(server, SPEECH, prompt="hang", **fields)

    with scripted_server(tmp_path, shutdown_deadline_s=5) as server, ThreadPoolExecutor() as pool:
        workers = psutil.Process(server.process.pid).children(recursive=True)
        plain, streamed = pool.submit(stuck), pool.submit(stuck, stream=True)
        eventually(lambda: len(open_uploads(server)) == 2)
        server.process.terminate()
        assert error_of(plain.result(), 503)["code"] == "shutting_down"
        assert (
            events_of(streamed.result().text.splitlines())[-1]["error"]["code"] == "shutting_down"
        )
        assert server.process.wait(30) == 0
        assert not psutil.wait_procs(workers, 10)[1]
