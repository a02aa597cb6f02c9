import json
import sys
from pathlib import Path

import numpy as np
import pytest

from macaw.client.form import form_of
from macaw.text.files import read_list
from tests.support.clips import CLIPS, join, wav


@pytest.fixture(autouse=True)
def _calls(_users_folder):
    Path("calls").mkdir()
    Path("calls/yes.wav").write_bytes(wav(CLIPS["yes"].audio))
    Path("calls/yes.txt").write_text("Yes, Quixby.")


def test_a_folder_is_scored_and_what_is_left_out_is_named(macaw, server):
    Path("calls/lone.wav").touch()
    Path("calls/broken.wav").write_text("not audio")
    Path("calls/broken.txt").write_text("hello")
    saving = ["--report", "out/report.html", "--save-hot-words", "words.txt"]
    flags = ["--url", server.url, "-l", "en", "--hot-words", "Silero"]
    code, out, err = macaw("eval", "calls", *flags, *saving)
    assert code == 1
    assert "lone.wav: warning: left out: has no transcript" in err
    assert "broken.wav: warning: left out: the file is not audio" in err
    assert out.splitlines()[0].endswith("2 words, by upload; 2 left out")
    assert out.splitlines()[3].split()[:2] == ["whisper-base", "50.0%"]
    assert out.splitlines()[-1].split() == ["Quixby", "1", "of", "1", "(nothing)"]
    assert "<del>quixby</del>" in Path("out/report.html").read_text()
    assert read_list(Path("words.txt")) == ["Silero", "Quixby"]


def test_a_part_of_a_file_is_heard_live_channel_by_channel(macaw, server):
    left, right = join("yes", 1.5, "no"), join(1.5, "okay", 3.0)
    Path("call.wav").write_bytes(wav(np.stack([left, right[: len(left)]], axis=1)))
    row = {"audio_filepath": "call.wav", "offset": 1.2, "text": "okay no", "lang": "en"}
    Path("list.json").write_text(json.dumps(row))
    flags = ["--live", "--latency-seconds", "0", "--split-channels", "--url", server.url]
    (result,) = json.loads(macaw("eval", "list.json", "--json", *flags).out)
    assert (result["model"], result["wer"], result["live"]) == ("whisper-base", 0, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere"], "nowhere: cannot be read"),
        (["weather.flac"], "has no transcript beside it"),
        (["calls/yes.txt"], "cannot tell which column"),
        (["calls", "--model", "whisper-base", "--model", "nonesuch"], "no model 'nonesuch'"),
        (["calls", "-l", "xx"], "unknown language"),
        (["calls", "--live", "--translate"], "cannot translate"),
        (["calls", "--save-hot-words", "calls/yes.txt"], "name another file"),
        (["calls", "--report", "calls"], "is a folder"),
    ],
)
def test_a_mistake_is_one_line_before_any_model_runs(macaw, arguments, cause):
    assert cause in macaw("eval", *arguments).failure


def test_a_server_is_asked_for_its_models_first(macaw, server, dead_url):
    assert "whisper-tiny" in macaw("eval", "calls", "--model", "x", "--url", server.url).failure
    assert "cannot reach" in macaw("eval", "calls", "--url", dead_url).failure


def test_without_the_extra_it_says_what_to_install(macaw, monkeypatch):
    monkeypatch.setitem(sys.modules, "jiwer", None)
    assert "[eval]" in macaw("eval", "calls").failure


def test_a_part_of_a_file_is_uploaded_alone(macaw, server):
    Path("call.wav").write_bytes(wav(join("yes", 1.5, "okay", 1.5, "no")))
    Path("list.csv").write_text("audio,text,offset,duration\ncall.wav,OK,1.2,2\ncall.wav,x,99,1")
    assert macaw("eval", "list.csv", "-l", "en", "-o", "a.json", "--url", server.url).code == 1
    (result,) = json.loads(Path("a.json").read_text())
    assert (result["wer"], result["audio_s"]) == (0, 2)
    assert result["left_out"][0]["reason"] == "the offset is past the end of the file"


def test_a_live_run_takes_session_settings(macaw, server):
    flags = ["--url", server.url, "--set", "turn_end_threshold=2"]
    assert "add --live" in macaw("eval", "calls", *flags).failure
    assert "cannot change model" in macaw("eval", "calls", "--live", "--set", "model=x").failure
    assert "macaw: turn_end_threshold" in macaw("eval", "calls", "--live", *flags).err


def test_each_model_runs_without_and_with_examples_that_lack_the_clips_own_words(
    macaw, server, monkeypatch
):
    sent = []
    monkeypatch.setattr(
        "macaw.client.client.form_of",
        lambda fields, voices: sent.append(fields["examples"]) or form_of(fields, voices),
    )
    Path("said.txt").write_text("yes quixby\nNo, thanks\n")
    out = macaw("eval", "calls", "--examples", "said.txt", "-l", "en", "--url", server.url).out
    assert "whisper-base and whisper-base with examples make as many errors." in out
    assert (sent[0], sent[-1]) == ([], ["No, thanks"])
