"""A real two-sided call through the example's own TwiML, signed by the `twilio` package."""

import asyncio
import os
import sys
from xml.etree import ElementTree

import httpx
import pytest
from twilio.request_validator import RequestValidator
from websockets.exceptions import InvalidStatus

from macaw.audio import AudioPreprocessingPipeline, ResampleStage
from macaw.client import Client, FinalTranscript, live
from tests.support.clips import EVALUATION_AUDIO, PROJECT, join, read_manifest, word_error_rate
from tests.support.live import open_socket
from tests.support.markdown import code_blocks, read_page
from tests.support.server import free_port, running_server, scripted_server
from tests.support.twilio import CALL_SID, open_stream, play_call, stream_messages

pytestmark = pytest.mark.full

KEY, TOKEN = "the-first-key", "0123456789abcdef0123456789abcdef"
HOST, WEBHOOK = "stt.example.com", "https://app.example.com/call"
SIGN = RequestValidator(TOKEN).compute_signature


def stream_of(twiml):
    stream = ElementTree.fromstring(twiml).find("Start/Stream")
    assert stream.get("track") == "both_tracks"
    return stream.get("url"), {each.get("name"): each.get("value") for each in stream}


async def ring(port, signature):
    async with httpx.AsyncClient(trust_env=False, timeout=60) as client, asyncio.timeout(60):
        while True:
            try:
                return await client.post(
                    f"http://127.0.0.1:{port}/call",
                    data={"CallSid": CALL_SID},
                    headers={"X-Twilio-Signature": signature},
                )
            except httpx.ConnectError:
                await asyncio.sleep(0.1)


async def test_the_example_prints_both_sides_of_a_call():
    agent, caller = read_manifest(EVALUATION_AUDIO / "calls.jsonl")[:2]
    decode = AudioPreprocessingPipeline([ResampleStage()]).process
    tracks = {"inbound": decode(caller["audio"]), "outbound": decode(agent["audio"])}
    with running_server(workers=1, api_keys=f"{KEY},another", twilio_auth_token=TOKEN) as server:
        port, address = free_port(), f"wss://127.0.0.1:{server.port}"
        example = await asyncio.create_subprocess_exec(
            *(sys.executable, PROJECT / "examples/phone_line.py", address, WEBHOOK, "+15555550123"),
            f"--port={port}",
            env={**os.environ, "TWILIO_AUTH_TOKEN": TOKEN}
            | {"MACAW_URL": server.url, "MACAW_API_KEY": KEY},
            stdout=asyncio.subprocess.PIPE,
        )
        try:
            assert (await ring(port, "wrong")).status_code == 403
            twiml = (await ring(port, SIGN(WEBHOOK, {"CallSid": CALL_SID}))).content
            url, parameters = stream_of(twiml)
            path, headers = url.partition("/v1/twilio")[2], {"X-Twilio-Signature": SIGN(url, {})}
            async with open_socket(server, KEY, room=CALL_SID, listen_only="true") as listener:
                await listener.until("session.created")
                assert (
                    await play_call(server, tracks, path, headers, **parameters)
                ).close_code == 1000
                await listener.until("session.closed")
            printed = await asyncio.wait_for(example.stdout.readuntil(b" ended\n"), 60)
        finally:
            example.terminate()
            await example.wait()
    lines = [f"{CALL_SID} {each['participant_id']}: {each['text']}" for each in listener.finals]
    *shown, _ = printed.decode().splitlines()
    shown.remove(f"{CALL_SID} caller pressed 1")
    assert shown == lines
    for name, side in (("agent", agent), ("caller", caller)):
        finals = [final for final in listener.finals if final["participant_id"] == name]
        assert word_error_rate(side["text"], " ".join(final["text"] for final in finals)) < 0.3
        for segment in side["segments"]:
            start_ms, end_ms = segment["start"] * 1000, segment["end"] * 1000
            if len(segment["text"].split()) > 2:
                assert any(f["start_ms"] < end_ms and f["end_ms"] > start_ms for f in finals)


async def test_the_manuals_twiml_with_a_token_alone_and_a_shutdown(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "RESUME_WINDOW_S", 0.2)
    url, parameters = stream_of(code_blocks(read_page("docs/twilio.md"), "xml")[0])
    path, tracks = url.partition("/v1/twilio")[2], {"inbound": join("order")[:24_000]}
    with scripted_server(tmp_path, twilio_auth_token=TOKEN, max_idle_s=3) as server:
        with pytest.raises(InvalidStatus, match="401"):
            await play_call(server, tracks, path)
        url = url.replace(HOST, "127.0.0.1:443")
        headers = {"X-Twilio-Signature": SIGN(url, {}, "HMAC_SHA256")}
        async with (
            Client(server.url).live(room=path[1:], listen_only=True) as listener,
            open_socket(server, room=path[1:], listen_only="true", checkpoints="true") as bare,
            open_stream(server, path, headers) as stream,
        ):
            messages = list(stream_messages(tracks, **parameters))[:-1]
            for message in messages:  # For longer than a socket without audio may stay.
                await stream.send(message)
                await asyncio.sleep(3.5 / len(messages))
            server.process.terminate()
            closed = await bare.until("session.closed")
            await stream.wait_closed()
            final = await anext(e async for e in listener if isinstance(e, FinalTranscript))
    assert (closed["reason"], stream.close_code) == ("server_shutdown", 1001)
    assert [(each["text"], each["reason"]) for each in bare.finals] == [(final.text, "close")]
