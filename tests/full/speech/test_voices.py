"""Speakers by voice, with the real models over real sockets."""

import asyncio
import base64
import json
import os
import subprocess
import sys
from itertools import groupby

import openai
import pytest
import soundfile
from livekit import rtc
from livekit.agents import stt
from openai.types.audio import TranscriptionDiarized

from macaw.client import Client
from macaw.integrations.livekit import STT
from tests.model_copies.speaker import TARGET
from tests.support.clips import (
    CLIPS,
    EVALUATION_AUDIO,
    RATE,
    join,
    pcm16,
    read_manifest,
    wav,
    word_error_rate,
)
from tests.support.live import open_socket, transcribe_live
from tests.support.server import running_server, scripted_server
from tests.support.uploads import error_of, upload

pytestmark = pytest.mark.full

# Two synthetic voices take turns: at first with no pause at all.
NAMES = ("weather", "order", "fifty_five", "train")
TALK = join(0.5, "weather", "order", 1.0, "fifty_five", 1.0, "train", 1.0)


@pytest.fixture(scope="module")
def server():
    assert TARGET.exists(), "run `make test-models`"
    with running_server(speaker_model=TARGET, workers=1, log_level="debug") as running:
        yield running
        assert "Traceback" not in running.log
        assert "array(" not in running.log


def data_url(audio):
    return "data:audio/wav;base64," + base64.b64encode(wav(audio)).decode()


def assert_turns(labelled, speakers):
    """`labelled` has a speaker and a text for each word or segment."""
    runs = groupby(labelled, lambda each: each[0])
    turns = [(speaker, " ".join(text for _, text in run)) for speaker, run in runs]
    assert [speaker for speaker, _ in turns] == speakers
    for (_, text), name in zip(turns, NAMES, strict=True):
        assert word_error_rate(CLIPS[name].text, text) < 0.35, turns


def test_the_python_client_gets_a_speaker_for_every_word(server):
    transcript = Client(server.url).transcribe(wav(TALK), language="en", diarize=True)
    assert_turns([(word.speaker, word.word) for word in transcript.words], list("ABAB"))


def test_openais_client_gets_the_names_of_known_speakers(server):
    with openai.OpenAI(base_url=f"{server.url}/v1", api_key="any") as client:
        answer = client.audio.transcriptions.create(
            file=("a.wav", wav(TALK)),
            model="gpt-4o-transcribe-diarize",
            response_format="diarized_json",
            known_speaker_names=["Doe, John"],
            known_speaker_references=[data_url(join("sixes"))],
        )
    segments = TranscriptionDiarized.model_validate(answer.to_dict(), strict=True).segments
    assert_turns([(each.speaker, each.text) for each in segments], ["A", "Doe, John"] * 2)


@pytest.mark.parametrize(
    ("name", "reference", "status", "cause"),
    [
        ("Ana", "https://example.invalid/a.wav", 400, "data:audio/wav;base64"),
        ("Ana", "data:audio/wav;base64,!", 400, "data:audio/wav;base64"),
        ("Ana", "data:audio/wav;base64,bm8gYXVkaW8=", 400, "for 'Ana'"),
        ("Ana", data_url(join(3.0)), 400, "less than a second of speech"),
        ("Ana", data_url(join(61.0)), 413, "for 'Ana'"),
        ("A\x1b[2J", data_url(join("sixes")), 400, "printable"),
    ],
    ids=range(6),
)
def test_a_bad_reference_is_refused_with_its_cause(server, name, reference, status, cause):
    fields = {"known_speaker_names[]": name, "known_speaker_references[]": reference}
    error = error_of(upload(server, wav(TALK), **fields), status)
    assert cause in error["message"]
    assert error["param"].startswith("known_speaker")


def test_real_readers_in_turn_get_one_label_each(server):
    rows = read_manifest(EVALUATION_AUDIO / "read.jsonl")
    readers = [list(own) for _, own in groupby(rows, lambda row: row["speaker"])][:3]
    parts = [
        soundfile.read(own[turn]["audio"], frames=80_000, dtype="float32")[0]
        for turn in range(2)
        for own in readers
    ]
    reply = upload(server, wav(join(*parts)), language="en", response_format="diarized_json")
    speakers = [segment["speaker"] for segment in reply.json()["segments"]]
    assert "".join(speaker for speaker, _ in groupby(speakers)) == "ABCABC"


def test_someone_who_only_replies_is_a_speaker(server):
    talk = join(0.5, "order", 0.7, "yes", 0.7, "train", 0.7, "okay", 0.7, "sixes", 0.7, "yes", 0.5)
    reply = upload(server, wav(talk), language="en", response_format="diarized_json")
    speakers = [segment["speaker"] for segment in reply.json()["segments"]]
    assert "".join(speaker for speaker, _ in groupby(speakers)) == "ABABAB"


async def test_a_session_labels_finals_and_words_whatever_the_chunks(server):
    talk = join(0.5, *(part for name in NAMES for part in (name, 1.0)))
    settings = {"word_timestamps": True, "enable_partial_transcripts": False}
    small, large = [
        (await transcribe_live(server, talk, size, diarize=True, **settings)).finals
        for size in (640, 64_000)
    ]
    assert [final["speaker"] for final in small] == list("ABAB")
    assert_turns(
        [(w["speaker"], w["word"]) for final in small for w in final["words"]], list("ABAB")
    )
    assert [final["words"] for final in small] == [final["words"] for final in large]
    (plain,) = (await transcribe_live(server, join("yes", 1.0), **settings)).finals
    assert "speaker" not in {*plain, *plain["words"][0]}


@pytest.mark.parametrize("command", [["transcribe", "-"], ["listen", "-"]], ids=lambda c: c[0])
def test_the_command_line_begins_each_line_with_its_speaker(server, command):
    arguments = [sys.executable, "-m", "macaw", *command, "--diarize", "--url", server.url]
    talk = wav(join("weather", 1.0, "order", 1.0))
    run = subprocess.run(arguments, input=talk, capture_output=True, check=True)
    assert [line[:3] for line in run.stdout.decode().splitlines()] == ["A: ", "B: "]


@pytest.mark.parametrize("place", ["here", "on a server"])
def test_the_command_line_names_known_speakers_in_a_json_file(server, tmp_path, place):
    flags = ["--known-speaker", f"Doe, John={CLIPS['sixes'].path}", "-o", tmp_path / "talk.json"]
    flags += [] if place == "here" else ["--url", server.url]
    environment = {**os.environ, "MACAW_SPEAKER_MODEL": str(TARGET), "MACAW_WORKERS": "1"}
    command = [sys.executable, "-m", "macaw", "transcribe", "-", "-l", "en", *flags]
    subprocess.run(command, input=wav(TALK), env=environment, check=True)
    segments = json.loads((tmp_path / "talk.json").read_text())["segments"]
    assert_turns([(each["speaker"], each["text"]) for each in segments], ["A", "Doe, John"] * 2)


async def test_the_livekit_plugin_gives_speaker_ids(server):
    plugin = STT(server.url, language="en", diarize=True)
    audio = join("weather", 1.0, "order", 1.0)
    async with plugin.stream() as stream:
        stream.push_frame(rtc.AudioFrame(pcm16(audio), RATE, 1, len(audio)))
        stream.end_input()
        finals = [e async for e in stream if e.type == stt.SpeechEventType.FINAL_TRANSCRIPT]
    assert [final.alternatives[0].speaker_id for final in finals] == ["A", "B"]
    assert plugin.capabilities.diarization


async def test_without_the_model_only_those_who_ask_for_it_fail(tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setenv("HF_HOME", str(tmp_path))
    with scripted_server(tmp_path) as server:
        file = wav(join("yes"))
        assert upload(server, file).is_success
        refusal = await asyncio.to_thread(upload, server, file, diarize=True, stream=True)
        message = error_of(refusal, 503)["message"]
        assert "HF_HUB_OFFLINE" in message
        assert "MACAW_SPEAKER_MODEL" in message
        async with open_socket(server) as live:
            await live.configure(diarize=True)
            assert (await live.until("error"))["message"] == message
