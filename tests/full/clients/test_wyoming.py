"""The `wyoming` library's client, in Home Assistant's order of messages."""

import asyncio
import contextlib
import json
import os
import subprocess
import sys

import httpx
import numpy as np
import pytest
from pydantic import TypeAdapter
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.error import Error
from wyoming.event import async_read_event
from wyoming.info import Describe, Info
from wyoming.ping import Ping, Pong

from macaw.audio import AudioPreprocessingPipeline, ResampleStage
from tests.support.clips import (
    CLIPS,
    EVALUATION_AUDIO,
    join,
    pcm16,
    read_manifest,
    word_error_rate,
)
from tests.support.engine import write_manifest
from tests.support.live import encode, says
from tests.support.operations import reload
from tests.support.server import free_port, running_server, scripted_server

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    """Of a server with the real model, keys for its other routes, and a device's name."""
    (terms := tmp_path_factory.mktemp("home") / "devices.txt").write_text("TRAIN\nRoborock\n")
    own = {"wyoming_port": free_port(), "hot_words_file": terms, "max_message_bytes": "1MiB"}
    with running_server(workers=1, api_keys="key", **own) as server:
        yield own["wyoming_port"]
        assert "Traceback" not in server.log


def strictly(kind, event):
    assert kind.is_type(event.type), event
    parsed = kind.from_event(event)
    TypeAdapter(kind).dump_python(parsed, warnings="error")  # Checks each field's type.
    return parsed


async def speak(client, data, rate=16_000, width=2, channels=1, **options):
    await client.write_event(Transcribe(**{"language": "en", **options}).event())
    await client.write_event(AudioStart(rate, width, channels).event())
    size = rate // 100 * width * channels
    for start in range(0, len(data), size):
        chunk = AudioChunk(rate, width, channels, data[start : start + size])
        await client.write_event(chunk.event())


async def stop(client):
    await client.write_event(AudioStop().event())
    return await asyncio.wait_for(client.read_event(), 120)


async def ask(port, data, **options):
    async with AsyncTcpClient("127.0.0.1", port) as client:
        await speak(client, data, **options)
        return await stop(client)


async def describe(port):
    async with AsyncTcpClient("127.0.0.1", port) as client:
        await client.write_event(Describe().event())
        return strictly(Info, await client.read_event())


async def test_it_describes_itself_and_transcribes_real_speech(port):
    (program,) = (await describe(port)).asr
    assert program.installed
    assert program.requires_external_vad
    assert {"en", "de"} < {code for m in program.models if m.installed for code in m.languages}
    rows = [r for r in read_manifest(EVALUATION_AUDIO / "read.jsonl") if 5 < r["duration"] < 8][:4]
    decode = AudioPreprocessingPipeline([ResampleStage()]).process
    events = [await ask(port, pcm16(join(decode(row["audio"]), 0.7))) for row in rows]
    replies = [strictly(Transcript, event) for event in events]
    assert {reply.language for reply in replies} == {"en"}
    said, heard = " ".join(row["text"] for row in rows), " ".join(each.text for each in replies)
    assert word_error_rate(said, heard) < 0.15


async def test_one_connection_takes_utterances_of_any_kind_in_turn(port):
    stereo = np.repeat(np.frombuffer(encode(join("weather"), rate=48_000), "<i2"), 2)
    async with AsyncTcpClient("127.0.0.1", port) as client:

        async def text_of(data, **options):
            await speak(client, data, **options)
            return strictly(Transcript, await stop(client)).text

        assert await text_of(b"") == await text_of(pcm16(join(2.0))) == ""
        assert says(await text_of(pcm16(join("yes"))), "yes")
        wide = (stereo.astype("<i4") << 16).tobytes()
        assert says(await text_of(wide, rate=48_000, width=4, channels=2), CLIPS["weather"].text)
        text = await text_of(pcm16(join("train", 2.0, "order", 2.0)), transcript_names=["COFFEE"])
        assert says(text, f"{CLIPS['train'].text} {CLIPS['order'].text}")
        assert {"TRAIN", "COFFEE"} < set(text.rstrip(".").split())
        await client.write_event(Ping("there").event())
        assert strictly(Pong, await client.read_event()).text == "there"


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"language": "xx"}, "language"), ({"name": "none"}, "none"), ({"rate": 100}, "rate")],
)
async def test_a_refusal_is_still_there_after_the_last_audio(port, options, cause):
    assert cause in strictly(Error, await ask(port, pcm16(join(1.0)), **options)).text


CHUNK = b'{"type": "audio-chunk", "data": {"rate": %d, "width": 2, "channels": 1}}\n'


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "invalid_json"),
        (b"[]\n", "invalid_json"),
        (b'{"type": "audio-chunk", "payload_length": "1"}\n', "invalid_json"),
        (b'{"type": "audio-chunk", "payload_length": 9999999999}\n', "too_large"),
        pytest.param(b'{"type": "%s"}\n' % (b"x" * 2**20), "too_large", id="long header"),
        pytest.param(b'{"data": [%s]}\n' % (b"[]," * 30_000), "too_large", id="many values"),
        (b'{"type": "transcribe", "data_length": 2}\n[]', "invalid_json"),
        (b'{"type": "audio-chunk"}\n', "invalid_value"),
        (b'{"type": "transcribe", "data": {"language": 7}}\n', "invalid_value"),
        (CHUNK % 16_000 + CHUNK % 8000, "invalid_audio"),
    ],
)
async def test_bad_input_gets_an_error_and_the_end_of_the_stream(port, data, code):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    with contextlib.closing(writer):
        writer.write(data)
        async with asyncio.timeout(20):
            assert strictly(Error, await async_read_event(reader)).code == code
            assert await reader.read() == b""


async def test_a_header_may_hold_a_long_list_of_names(port):
    names = [f"Device number {number}" for number in range(4000)]
    header = json.dumps({"type": "transcribe", "data": {"transcript_names": names}})
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    with contextlib.closing(writer):
        writer.write(header.encode() + b'\n{"type": "ping"}\n')
        assert len(header) > 70_000
        strictly(Pong, await asyncio.wait_for(async_read_event(reader), 20))


async def test_only_the_languages_that_the_model_has_are_offered(port):
    (model,) = (await describe(port)).asr[0].models
    assert "en" in model.languages
    assert "yue" not in model.languages


async def test_it_is_under_the_limits_the_metrics_and_the_shutdown(tmp_path):
    port, word = free_port(), pcm16(join("yes", 0.3))

    async def wait_for_metric(line):
        async with httpx.AsyncClient(trust_env=False) as client, asyncio.timeout(30):
            while line not in (await client.get(f"{server.url}/metrics")).text:
                await asyncio.sleep(0.05)

    with scripted_server(tmp_path, wyoming_port=port, max_sessions=1) as server:
        assert strictly(Transcript, await ask(port, word)).text
        async with AsyncTcpClient("127.0.0.1", port) as client:
            await speak(client, pcm16(join("order")))
            await wait_for_metric('macaw_sessions{state="active"} 1')
            assert strictly(Error, await ask(port, word)).code == "too_many_sessions"
            assert (await describe(port)).asr
            server.process.terminate()
            assert strictly(Error, await client.read_event()).code == "server_shutdown"
        assert await asyncio.to_thread(server.process.wait) == 0
        assert "Traceback" not in server.log


async def test_the_text_is_the_folders_sentence_or_else_what_was_said(tmp_path):
    (tmp_path / "shop.yaml").write_text(
        "language: en\nsentences: ['I would like to order a {size} cup of (tea|coffee) [{room}]']\n"
        "lists: {size: [small, LARGE]}"
    )
    own = {"wyoming_sentences_dir": tmp_path, "wyoming_replace": '{"coffee": "mocha"}'}
    with running_server(workers=1, wyoming_port=(port := free_port()), **own) as server:
        order, other = [
            strictly(Transcript, await ask(port, pcm16(join(name, 0.7)))).text
            for name in ("order", "weather")
        ]
        assert "are missing, so no sentence with them can match: room" in server.log
    assert order == "I would like to order a LARGE cup of mocha"
    assert says(other, CLIPS["weather"].text)


async def test_the_sentences_are_reloaded_and_a_capture_of_them_runs_again(tmp_path):
    async def heard():
        return strictly(Transcript, await ask(port, pcm16(join("yes", 0.3)))).text

    def replay(**settings):
        command = [sys.executable, "-m", "macaw", "replay", max((tmp_path / "kept").iterdir())]
        environment = os.environ | {"MACAW_MANIFESTS_DIR": str(tmp_path), **settings}
        return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)

    (folder := tmp_path / "sentences").mkdir()
    (file := folder / "home.yaml").write_text("sentences: [lights OFF]")
    write_manifest(tmp_path, always="say Lights on.")
    own = {"wyoming_sentences_dir": folder, "capture_dir": tmp_path / "kept", "log_format": "json"}
    models = {"manifests_dir": tmp_path, "model": "scripted", "workers": 1}
    with running_server(wyoming_port=(port := free_port()), **own, **models) as server:
        file.write_text("sentences: [lights ON]")
        assert reload(server)["failures"] == 0
        file.write_text("sentences: [")
        assert reload(server)["failures"] == 1
        assert await heard() == "lights ON"
    file.write_text("sentences: [lights ON]")
    again = replay(MACAW_WYOMING_SENTENCES_DIR=str(folder))
    assert (again.returncode, "[match: lights ON]" in again.stdout) == (0, True)
    assert "had a grammar of MACAW_WYOMING_SENTENCES_DIR" in replay().stderr


def test_a_port_in_use_stops_the_start_in_one_line(port, tmp_path):
    (tmp_path / ".env").write_text(f"MACAW_WYOMING_PORT={port}\nMACAW_WORKERS=1")
    command = [sys.executable, "-m", "macaw", "serve", "--port", "0"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("macaw: cannot listen on MACAW_WYOMING_PORT")
