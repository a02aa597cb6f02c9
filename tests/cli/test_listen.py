import io
import json
import re
import signal
import sys
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import resample_poly

from macaw.cli.captions import _show_partial
from macaw.cli.live_subtitles import SubtitleFile
from macaw.client import LiveSession
from macaw.protocol.events import FinalTranscript, StateChanged, TimedWord
from tests.support.canned import CUT_OFF, canned_server
from tests.support.clips import CLIPS, RATE, join, pcm16, wav, word_error_rate
from tests.support.encode import encode, save
from tests.support.live import open_socket
from tests.support.server import running_server

WEATHER, ORDER = CLIPS["weather"], CLIPS["order"]
AT_48_KHZ = resample_poly(WEATHER.audio, 3, 1)


class PortAudioError(Exception):
    pass


class FakeMicrophone:
    """Hears one sentence at 48 kHz, with no pause after it."""

    samplerate = 48_000.0

    def __init__(self, *, device, channels, dtype, callback, finished_callback, latency):
        if device not in (None, 3):
            raise ValueError(f"No input device matching {device!r}")
        assert (channels, dtype) == (1, "int16")
        self._callback, self.close = callback, finished_callback

    def start(self):
        self._callback(pcm16(AT_48_KHZ), len(AT_48_KHZ), None, None)


@pytest.fixture
def listen(macaw, server):
    return lambda *arguments, **options: macaw("listen", "--url", server.url, *arguments, **options)


@pytest.fixture
def microphone(monkeypatch):
    module = SimpleNamespace(RawInputStream=FakeMicrophone, PortAudioError=PortAudioError)
    monkeypatch.setitem(sys.modules, "sounddevice", module)


def assert_heard(outcome, *clips):
    assert outcome.code == 0, outcome.err
    for clip, line in zip(clips, outcome.out.splitlines(), strict=True):
        assert word_error_rate(clip.text, line) < 0.25


def test_ctrl_c_at_the_microphone_finishes_the_last_turn(listen, microphone, monkeypatch):
    async def send_and_press_ctrl_c(session, audio):
        await send(session, audio)
        signal.raise_signal(signal.SIGINT)

    send = LiveSession.send
    monkeypatch.setattr(LiveSession, "send", send_and_press_ctrl_c)
    outcome = listen("--device", "3", "--language", "en")
    assert_heard(outcome, WEATHER)
    assert outcome.err == "Listening with whisper-base. Ctrl-C stops.\n"


def test_a_missing_microphone_or_extra_is_one_line(listen, microphone, monkeypatch):
    assert "pick a --device" in listen("--device", "nonesuch").failure
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    assert "[microphone]" in listen().failure


def test_raw_audio_on_stdin_gives_a_line_a_turn(listen):
    Path("raw").write_bytes(pcm16(join("weather", 2.0, "order")))
    assert_heard(listen(stdin="raw"), WEATHER, ORDER)


@pytest.mark.parametrize("flags", ["--semantic", "--eagerness LOW"])
def test_semantic_keeps_a_line_open_over_a_pause(listen, flags):
    Path("raw").write_bytes(pcm16(join("okay", 0.6, "yes")))
    assert len(listen(*flags.split(), "-l", "en", stdin="raw").out.splitlines()) == 1


@pytest.mark.parametrize(
    ("data", "flags"),
    [
        (wav(AT_48_KHZ, 48_000), ""),
        (pcm16(np.stack([AT_48_KHZ] * 2, axis=1)), "--rate 48000 --channels 2"),
        (save(WEATHER.audio[::2], 8000, "RAW", "ULAW"), "--rate 8000 --encoding MULAW"),
        (encode(WEATHER.audio, "ogg", "libopus"), "--encoding ogg_opus"),
    ],
    ids=["wav", "stereo", "telephone", "opus"],
)
def test_other_formats_on_stdin(listen, data, flags):
    Path("raw").write_bytes(data)
    assert_heard(listen("-", *flags.split(), stdin="raw"), WEATHER)


def test_compressed_audio_on_stdin_is_refused(listen):
    Path("talk.ogg").write_bytes(encode(WEATHER.audio, "ogg", "libopus"))
    code, out, err = listen(stdin="talk.ogg")
    assert (code, out) == (1, "")
    assert "ogg" in err.splitlines()[-1].lower()


def test_a_file_plays_at_real_speed(listen):
    started_s = time.monotonic()
    assert_heard(listen("weather.flac"), WEATHER)
    assert time.monotonic() - started_s >= len(WEATHER.audio) / RATE


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.wav"], "missing.wav: No such file"),
        (["weather.flac", "-l", "xx"], "unknown language"),
        (["weather.flac", "--model", "nonesuch"], "whisper-base"),
        (["-", "--rate", "1"], "rate"),
        (["--listen-only"], "--room"),
        (["-", "--channels", "0"], "channels"),
        (["-", "--set", "diarize"], "NAME=VALUE"),
        (["-", "--set", "diarise=true"], "did you mean 'diarize'"),
        (["-", "--set", "room=a"], "unknown setting 'room'"),
        (["-", "--set", "turn_end_threshold=2"], "turn_end_threshold"),
    ],
)
def test_a_mistake_is_one_line(listen, arguments, cause):
    assert cause in listen(*arguments).failure


def test_listening_only_names_the_speakers_and_ends_with_the_room(listen, server, monkeypatch):
    async def join_and_let_ana_speak(session):
        await enter(session)
        async with open_socket(server, room="cli", participant_id="ana") as ana:
            await ana.say(join("yes"))
            await ana.finish()
        return session

    enter = LiveSession.__aenter__
    monkeypatch.setattr(LiveSession, "__aenter__", join_and_let_ana_speak)
    code, out, _ = listen("--room", "cli", "--listen-only", "-l", "en")
    assert (code, out.lower().rstrip(".!\n")) == (0, "ana: yes")


def test_a_server_that_is_down_is_one_line(macaw, dead_url):
    failure = macaw("listen", "weather.flac", "--url", dead_url).failure
    assert "is `macaw serve` running?" in failure


def test_a_partial_fits_one_line_and_cannot_steer_the_terminal(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("COLUMNS", "10")
    _show_partial("long ago 你好\x1b[2J!")
    assert terminal.getvalue() == "\r\x1b[K\x1b[2m你好 [2J!\x1b[0m"


def test_the_match_follows_the_text(listen):
    Path("terms.txt").write_text("Macaw\nSilero", "utf-16")
    Path("answers.wav").write_bytes(wav(join("yes", 1.0, "weather")))
    flags = ["--expect", "No, YES", "--hot-words-file", "terms.txt", "-l", "en"]
    outcome = listen("-", *flags, stdin="answers.wav")
    assert [line.split("\t")[1] for line in outcome.out.splitlines()] == ["YES", ""]


def test_a_warning_goes_to_stderr(macaw, scripted):
    manifest = json.loads(Path("models/scripted.yaml").read_text()) | {"capabilities": {}}
    Path("models/scripted.yaml").write_text(json.dumps(manifest))
    Path("yes.wav").write_bytes(wav(join("yes")))
    places = {"manifests_dir": Path.cwd() / "models", "cache_dir": Path.cwd() / "cache"}
    with running_server(model="scripted", workers=1, **places) as server:
        outcome = macaw("listen", "--url", server.url, "--hot-words", "Macaw", stdin="yes.wav")
    assert outcome.err.count("macaw: warning: model scripted cannot use hot words") == 1


def test_any_setting_can_be_set_and_every_event_printed(listen):
    Path("raw").write_bytes(pcm16(join("yes", 1.0)))
    flags = "--json --semantic --participant desk --languages en,de --prompt Hello"
    settings = "max-turn-silence-ms=700 word_timestamps=true multi_speaker_filter=pass_through"
    assignments = [f"--set={each}" for each in (*settings.split(), "expect=Yes,2")]
    out = listen(*flags.split(), *assignments, stdin="raw").out
    events = {event["type"]: event for event in map(json.loads, out.splitlines())}
    config, final = events["session.configured"]["config"], events["transcript.final"]
    assert (config["languages"], config["prompt"]) == (["en", "de"], "Hello")
    assert (config["max_turn_silence_ms"], config["expect"]) == (700, ["Yes", "2"])
    assert config["multi_speaker_filter"]["name"] == "pass_through"
    assert (final["participant_id"], final["match"], len(final["words"])) == ("desk", "Yes", 1)
    assert "resume_token" not in events["session.created"]


def test_speech_that_the_filter_drops_or_cuts_off_is_noted_beside_the_text(macaw):
    with canned_server(CUT_OFF) as url:
        code, out, err = macaw("listen", "-", "--url", url, "--room", "r")
        events = macaw("listen", "-", "--url", url, "--json").out.splitlines()
    assert (code, out) == (0, "ana: As I said\n")
    assert [line[:16] for line in err.splitlines()[1:]] == ["(bo is not trans", "(ana was cut off"]
    assert CUT_OFF[1] in map(json.loads, events)


@pytest.mark.parametrize(("name", "start"), [("talk.srt", "1\n00:00:0"), ("a/talk.VTT", "WEBVTT")])
def test_output_saves_the_session_as_subtitles(listen, name, start):
    Path("raw").write_bytes(pcm16(join(3.0, "weather")))
    assert_heard(listen("-l", "en", "-o", name, stdin="raw"), WEATHER)
    saved = Path(name).read_text()
    assert saved.startswith(start)
    cues = re.findall(r"00:00:(\d\d)[,.](\d+) --> .*\n((?:.+\n)+)", saved)
    assert float(".".join(cues[0][:2])) == pytest.approx(3.2, abs=0.4)
    assert word_error_rate(WEATHER.text, " ".join(cue[2] for cue in cues)) < 0.25


def test_an_output_that_cannot_be_is_refused_at_once(macaw, dead_url):
    Path("folder.srt").mkdir()
    Path("old.srt").write_text("kept")
    run = partial(macaw, "listen", "weather.flac", "--url", dead_url, "-o")
    assert ".srt or a .vtt" in run("talk.txt").failure
    assert "folder.srt" in run("folder.srt").failure
    assert run("old.srt").code == run("new.srt").code == 1
    assert (Path("old.srt").read_text(), Path("new.srt").exists()) == ("kept", False)


def test_saved_subtitles_name_participants_and_run_on_over_a_restart():
    def final(name, text, start_ms):
        words = [TimedWord(each, start_ms, start_ms + 1500, 1.0) for each in text]
        return FinalTranscript(0, name, text, start_ms, start_ms + 1500, "zh", 1.0, "", words)

    subtitles = SubtitleFile(Path("room.srt"))
    for event in final("Ana", "你好", 1000), StateChanged("closed", 60_000), final("Bo", "再见", 0):
        subtitles.note(event)
    subtitles.save()
    cues = re.findall(r"(\S+) --> .*\n(.*)", Path("room.srt").read_text(encoding="utf-8"))
    assert cues == [("00:00:01,000", "Ana: 你好"), ("00:01:00,000", "Bo: 再见")]


@pytest.mark.parametrize("source", ["-", "call.wav"])
def test_channel_participants_need_no_count_of_channels(listen, source):
    yes = join("yes", 0.5)
    Path("call.wav").write_bytes(save(np.stack([0 * yes, yes], axis=1), RATE, "WAV", "PCM_16"))
    flags = "-l", "en", "--set", "channel_participants=agent,caller"
    code, out, err = listen(source, *flags, stdin="call.wav")
    assert (code, out.lower().rstrip(".!\n")) == (0, "caller: yes"), err
    assert "1 channel" in listen("weather.flac", *flags).failure


def test_a_speaker_who_gave_no_name_is_shown_with_none(listen):
    Path("raw").write_bytes(pcm16(join("yes")))
    assert listen("--room", "own", "-l", "en", stdin="raw").out.lower().startswith("yes")
