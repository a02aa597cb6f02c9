import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from macaw.cli.destinations import Destinations, Format
from macaw.client import Client
from macaw.errors import InvalidInputError
from tests.support.clips import CLIPS, PROJECT, join, wav, word_error_rate
from tests.support.encode import encode_tracks
from tests.support.server import running_server
from tests.support.uploads import eventually

WEATHER, ORDER = CLIPS["weather"], CLIPS["order"]


def start(*arguments, **environment):
    return subprocess.Popen(
        [sys.executable, "-m", "macaw", "transcribe", *arguments],
        env={**os.environ, "PYTHONPATH": str(PROJECT), **environment},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def test_without_a_server_the_subtitles_are_the_servers(macaw, server):
    assert macaw("transcribe", "weather.flac", "-l", "en", "-o", "new/talk.SRT")[:2] == (0, "")
    subtitles = Path("new/talk.SRT").read_text()
    assert subtitles.startswith("1\n00:00:00,")
    assert word_error_rate(WEATHER.text, subtitles.split("\n", 2)[2]) < 0.2
    remote = macaw("transcribe", "weather.flac", "-f", "SRT", "--url", server.url)
    assert remote.out.split("\n", 2)[2] == subtitles.split("\n", 2)[2]


def test_plain_text_goes_to_stdout_and_progress_to_stderr(macaw, server, monkeypatch):
    monkeypatch.setenv("MACAW_URL", f"localhost:{server.port}/v1")
    code, out, err = macaw("transcribe", "-", stdin="weather.flac")
    assert (code, out.count("\n")) == (0, 1)
    assert word_error_rate(WEATHER.text, out) < 0.2
    assert err.startswith("-: done in ")


@pytest.mark.parametrize("place", ["here", "on a server"])
def test_a_bad_file_does_not_stop_the_rest(macaw, server, scripted, place):
    Path("notes\x1b[2J.txt").write_text("not audio")
    files = ["weather.flac", "missing.wav", "notes\x1b[2J.txt", "models", "order.flac"]
    flags = [] if place == "here" else ["--url", server.url]
    code, out, err = macaw("transcribe", *files, "-f", "json", *flags)
    results = [json.loads(line) for line in out.splitlines()]
    assert (code, [result["file"] for result in results]) == (1, ["weather.flac", "order.flac"])
    assert all(result["text"] for result in results)
    missing, notes, folder = (line for line in err.splitlines() if line.startswith("macaw: "))
    assert missing == "macaw: missing.wav: No such file or directory"
    assert notes.startswith("macaw: notes [2J.txt: the file is not audio")
    assert folder == "macaw: found no audio or video in models"


def test_options_reach_the_engine(macaw, scripted):
    left, right = join("weather", 3.0), join(3.0, "weather")
    Path("call.wav").write_bytes(wav(np.stack([left, right], axis=1)))
    manifest = json.loads(Path("models/scripted.yaml").read_text())
    manifest |= {"name": "echo", "engine": "tests.cli.echo_engine:EchoEngine"}
    Path("models/echo.yaml").write_text(json.dumps(manifest))
    hints = ["--hot-words", "a b, c", "--hot-words", "d", "--model", "echo", "-l", "FR"]
    out = macaw("transcribe", "call.wav", "--translate", "--split-channels", *hints).out
    seen = "translate fr ('a b', 'c', 'd')"
    assert out == f"A: {seen}\nB: {seen}\n"


def test_a_folder_gets_a_file_for_each(macaw, server):
    Path("order.wav").write_bytes(wav(ORDER.audio))
    files = ["weather.flac", "order.flac", "order.wav"]
    assert macaw("transcribe", *files, "-o", "texts", "--url", server.url)[:2] == (0, "")
    texts = {path.name: path.read_text() for path in Path("texts").iterdir()}
    assert set(texts) == {"weather.txt", "order.flac.txt", "order.wav.txt"}
    assert word_error_rate(ORDER.text, texts["order.wav.txt"]) < 0.2


def test_the_format_follows_the_name_unless_it_is_given():
    sources = [Path("weather.flac")]
    assert Destinations(sources, "a.json", None).format is Format.JSON
    assert Destinations(sources, "a.md", None).format is Format.TEXT
    assert Destinations(sources, "a.txt", Format.VTT).format is Format.VTT


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-l", "xx"], "unknown language 'xx'"),
        (["--model", "nonesuch"], "whisper-base"),
        (["-o", "./weather.flac"], "would overwrite the input"),
        (["order.flac", "-o", "all.srt"], "name a folder"),
        (["other/weather.flac", "-o", "texts"], "would both be saved as"),
        (["-o", "order.flac/a.txt"], "order.flac"),
        (["--url", "ftp://localhost"], "write it like"),
        (["--languages", "en,xx"], "unknown language 'xx'"),
        (["--known-speaker", "order.flac"], "NAME=FILE"),
        (["--known-speaker", "Chair=missing.wav"], "missing.wav: No such file"),
        (["--known-speaker", "Chair=.env"], "--known-speaker Chair: the file is not audio"),
        (["--api-key", "“hunter2”"], "copy it again"),
    ],
)
def test_a_mistake_is_one_line(macaw, scripted, arguments, cause):
    assert cause in macaw("transcribe", "weather.flac", *arguments).failure


def test_what_would_fail_for_every_file_is_said_once(macaw, server, dead_url):
    command = ["transcribe", "weather.flac", "order.flac", "--url"]
    assert "is `macaw serve` running?" in macaw(*command, dead_url).failure
    assert "whisper-base" in macaw(*command, server.url, "--model", "nonesuch").failure


@pytest.mark.parametrize("url", ["localhost:99999", "localhost:x", "http://[x", "a..b", "http://"])
def test_a_mistyped_address_is_refused_before_any_connection(url):
    with pytest.raises(InvalidInputError, match="write it like"):
        Client(url)


def test_a_key_is_asked_for_in_the_commands_own_terms(macaw, scripted, monkeypatch):
    places = {"manifests_dir": Path.cwd() / "models", "cache_dir": Path.cwd() / "cache"}
    with running_server(model="scripted", workers=1, api_keys="right", **places) as server:
        monkeypatch.setenv("MACAW_URL", server.url)
        for command in ("transcribe", "listen"):
            assert "needed: set MACAW_API_KEY" in macaw(command, "weather.flac").failure
            assert "wrong" in macaw(command, "weather.flac", "--api-key", "other").failure
            assert "write it like" in macaw(command, "weather.flac", "--url", "http://").failure
        monkeypatch.setenv("MACAW_API_KEY", "right\r\n")
        assert macaw("transcribe", "weather.flac", "--prompt", "say in")[:2] == (0, "in\n")


def test_a_pipe_and_an_odd_name_in_an_ascii_locale(scripted):
    name = os.fsdecode(b"caf\xe9.flac")
    Path("order.flac").rename(name)
    process = start("-", name, "--prompt", "say 你好", PYTHONIOENCODING="ascii")
    out, err = process.communicate(WEATHER.path.read_bytes(), 120)
    assert out.decode() == "==> - <==\n你好\n==> caf?.flac <==\n你好\n", err
    assert process.returncode == 0


@pytest.mark.full
def test_ctrl_c_stops_quietly_and_leaves_no_worker(scripted):
    process = start("weather.flac", "--prompt", "touch began; hang")
    began = Path("began")
    worker = psutil.Process(int(eventually(lambda: began.exists() and began.read_text(), 120)))
    process.send_signal(signal.SIGINT)
    assert (*process.communicate(timeout=60), process.returncode) == (b"", b"", 130)
    assert not worker.is_running()


@pytest.mark.parametrize("place", ["here", "on a server"])
def test_the_match_is_shown_or_a_warning_says_why_not(macaw, server, scripted, place):
    Path("terms.txt").write_text('"Smith, Jones"', "utf-16")
    flags = ["--prompt", "say the weather"] if place == "here" else ["--url", server.url]
    flags += ["--expect", "train, Weather", "--hot-words-file", "terms.txt"]
    assert json.loads(macaw("transcribe", "weather.flac", *flags).out)["match"] == "Weather"
    code, out, err = macaw("transcribe", "weather.flac", "-f", "text", *flags)
    assert (code, "warning" in out) == (0, False)
    assert "macaw: weather.flac: warning: the format text has no place for the match" in err


@pytest.mark.parametrize("place", ["here", "on a server"])
def test_a_track_is_chosen_or_an_ignored_one_is_mentioned(macaw, server, scripted, place):
    Path("two.mp4").write_bytes(encode_tracks([join(1.0), join("yes")], "mp4", "aac"))
    command = ["transcribe", "two.mp4", *([] if place == "here" else ["--url", server.url])]
    _, out, err = macaw(*command)
    assert (out, err.count("warning: of the file's 2 sound tracks, only track 0")) == ("", 1)
    _, out, err = macaw(*command, "--audio-track", "1")
    assert (bool(out), "warning" in err) == (True, False)
    assert "choose 0 or 1" in macaw(*command, "--audio-track", "2").failure
    assert "from 0, or all" in macaw(*command, "--audio-track", "last").failure


def test_a_terminal_shows_the_sending_and_then_the_servers_progress(macaw, server, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    err = macaw("transcribe", "weather.flac", "-l", "en", "--url", server.url).err
    done = "{0:.0f} of {0:.0f} s".format(len(WEATHER.audio) / 16_000)
    assert err.index(": sending") < err.index("waiting for the server") < err.index(done)


@pytest.mark.full
def test_a_server_gets_whole_terms_and_is_asked_for_no_word_times_that_it_lacks(macaw, scripted):
    manifest = json.loads(Path("models/scripted.yaml").read_text())
    manifest |= {"engine": "tests.cli.echo_engine:EchoEngine", "capabilities": {"hot_words": True}}
    Path("models/scripted.yaml").write_text(json.dumps(manifest))
    places = {"manifests_dir": Path.cwd() / "models", "cache_dir": Path.cwd() / "cache"}
    with running_server(model="scripted", workers=1, **places) as server:
        flags = ["-f", "verbose_json", "--languages", "fr", "--url", server.url]
        outcome = macaw("transcribe", "weather.flac", *flags)
        fields = {"hot_words": ["a, b"], "chunking_strategy": {"type": "server_vad"}}
        transcript = Client(server.url).transcribe("weather.flac", language="en", **fields)
    assert json.loads(outcome.out)["text"] == "transcribe fr ()"
    assert (transcript.text, transcript.words) == ("transcribe en ('a, b',)", ())
