"""Deepgram's own SDKs and a browser's recorder, unmodified, on real speech."""

import asyncio
import json
import subprocess
from datetime import datetime

import httpx
import pytest
from deepgram import AsyncDeepgramClient, DeepgramClient
from deepgram.core.api_error import ApiError
from deepgram.listen.v1.types import ListenV1Configure
from deepgram.types import GrantV1Response, ListenV1Response

from tests.support.browser import chromium
from tests.support.clips import CLIPS, PROJECT, join, pcm16, wav
from tests.support.deepgram import RAW, best, final_texts, on_loopback
from tests.support.deepgram_types import check_strictly, real_speech
from tests.support.live import says, side_by_side
from tests.support.markdown import code_blocks, read_page

pytestmark = pytest.mark.full

SPEECH = real_speech()
NODE = PROJECT / "tests" / "full" / "node"


async def talk(connection, audio):
    data = pcm16(audio)
    for at in range(0, len(data), 3200):
        await connection.send_media(data[at : at + 3200])
        await asyncio.sleep(0.05)


async def all_messages(connection):
    """As they were sent: the SDK's own objects would have filled in what is missing."""
    return [json.loads(text) async for text in connection._websocket]


async def test_python_live(server):
    client = AsyncDeepgramClient(api_key="unused", environment=on_loopback(server))
    options = {"interim_results": "true", "vad_events": "true", "utterance_end_ms": "1000"}
    async with client.listen.v1.connect(model="nova-3", **RAW, **options) as connection:
        await connection.send_keep_alive()
        await connection.send_configure(ListenV1Configure(keyterms=["Macaw"]))
        assert (await connection.recv()).keyterms == ["Macaw"]
        await talk(connection, join(SPEECH.audio, 1.5))
        await connection.send_finalize()
        await connection.send_close_stream()
        messages = check_strictly(await all_messages(connection))
    assert says(" ".join(final_texts(messages)), SPEECH.text)
    kinds = [message["type"] for message in messages]
    assert (kinds[0], kinds[-1]) == ("SpeechStarted", "Metadata")
    assert "UtteranceEnd" in kinds
    results = [message for message in messages if message["type"] == "Results"]
    assert results[-1]["from_finalize"]
    words = [word for each in results if each["is_final"] for word in best(each)["words"]]
    assert [word["word"] for word in words] == " ".join(final_texts(messages)).split()
    assert words[0]["start"] < 1 < 2 < words[-1]["end"] <= len(SPEECH.audio) / 16_000 + 0.1


async def test_python_flux(server):
    client = AsyncDeepgramClient(api_key="unused", environment=on_loopback(server))
    options = {"model": "flux-general-en", "eager_eot_threshold": "0.3"}
    async with client.listen.v2.connect(**RAW, **options) as connection:
        await connection.send_force_end_turn()
        await connection.send_configure(
            {"type": "Configure", "thresholds": {"eot_timeout_ms": 1500}}
        )
        await talk(connection, join(SPEECH.audio, 2))
        await connection.send_close_stream()
        messages = check_strictly(await all_messages(connection), flux=True)
    assert [each["type"] for each in messages[:3]] == ["Connected", "Warning", "ConfigureSuccess"]
    assert messages[3]["event"] == "StartOfTurn"
    eager, end = messages[-2:]
    assert (eager["event"], end["event"]) == ("EagerEndOfTurn", "EndOfTurn")
    assert eager["transcript"] == end["transcript"]
    ends = [each["transcript"] for each in messages if each.get("event") == "EndOfTurn"]
    assert says(" ".join(ends), SPEECH.text)


def test_python_file_with_a_granted_token(server):
    replies = []
    http = httpx.Client(timeout=60, event_hooks={"response": [replies.append]})
    options = {"environment": on_loopback(server), "httpx_client": http}
    token = DeepgramClient(api_key="unused", **options).auth.v1.tokens.grant(ttl_seconds=60)
    media = DeepgramClient(access_token=token.access_token, **options).listen.v1.media
    reply = media.transcribe_file(
        request=wav(side_by_side(SPEECH.audio, CLIPS["order"].audio)),
        model="nova-3",
        multichannel=True,
        smart_format=True,
        utterances=True,
        detect_language=True,
    )
    granted, heard = (response.json() for response in replies)
    heard["metadata"]["created"] = datetime.fromisoformat(heard["metadata"]["created"])
    GrantV1Response.model_validate(granted, strict=True)
    ListenV1Response.model_validate(heard, strict=True)
    for channel, text in zip(
        reply.results.channels, (SPEECH.text, CLIPS["order"].text), strict=True
    ):
        assert says(channel.alternatives[0].transcript, text)
        assert says(channel.alternatives[0].paragraphs.transcript, text)
        assert channel.detected_language == "en"
    assert {utterance.channel for utterance in reply.results.utterances} == {0, 1}
    with pytest.raises(ApiError, match="url needs the API key itself"):
        media.transcribe_url(url=f"{server.url}/health")


def test_node_live(server, tmp_path):
    command = ["node", NODE / "live.js", server.url, "unused"]
    audio = pcm16(join(SPEECH.audio, 1.5))
    done = subprocess.run(command, input=audio, capture_output=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr.decode()
    code, messages = json.loads(done.stdout).values()
    assert code == 1000
    assert says(" ".join(final_texts(messages)), SPEECH.text)
    # Its types exist only for the compiler, so the replies are compiled as values of them.
    lines = ['import type { Deepgram } from "@deepgram/sdk";']
    for number, message in enumerate(messages):
        kind = f"Deepgram.listen.ListenV1{message['type']}"
        lines += [f"const sent{number} = {json.dumps(message)};"]
        lines += [f"export const typed{number}: Omit<{kind}, 'type'> = sent{number};"]
    (tmp_path / "node_modules").symlink_to(NODE / "node_modules")
    (tmp_path / "replies.mts").write_text("\n".join(lines))
    flags = ["--strict", "--noEmit", "--skipLibCheck", "--module", "nodenext", "--lib", "es2022"]
    command = [NODE / "node_modules" / ".bin" / "tsc", *flags, "replies.mts"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout


async def test_the_manuals_media_recorder(server):
    (code,) = [
        code for code in code_blocks(read_page("docs/deepgram.md"), "js") if "MediaRecorder" in code
    ]
    code = code.replace("127.0.0.1:8000", f"127.0.0.1:{server.port}")
    messages, is_heard = [], asyncio.Event()

    def note(text):
        messages.append(json.loads(text))
        if says(" ".join(final_texts(messages)), SPEECH.text):
            is_heard.set()

    async with chromium(join(1, SPEECH.audio, 60)) as browser:
        page = await (await browser.new_context(permissions=["microphone"])).new_page()
        page.on("websocket", lambda socket: socket.on("framereceived", note))
        await page.goto(f"{server.url}/health")
        await page.evaluate(f"async () => {{ {code}; window.stop = () => recorder.stop(); }}")
        await asyncio.wait_for(is_heard.wait(), 60)
        await page.evaluate("stop()")
        async with asyncio.timeout(60):
            while messages[-1]["type"] != "Metadata":
                await asyncio.sleep(0.05)
    assert {message["type"] for message in check_strictly(messages)} == {"Results", "Metadata"}
