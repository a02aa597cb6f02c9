"""Vosk's protocol, as each of its clients speaks it. These imitations follow their source."""

import asyncio
import json

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from tests.support.clips import join
from tests.support.live import encode
from tests.support.server import scripted_server

KEY = "se+cret/key"
SAYS = (
    "return Result('Billing, please.' if (expect := __import__('sys')._getframe(1).f_locals"
    "['request'].expect) else 'yes', 'en',"
    " words=(Word('partial', 0, 0.1, 1.0), Word(' \"so\"', 0.1, 0.2, 1.0)),"
    " match='billing' if tuple(expect) == ('billing', 'sales') else None)"
)
WORD, QUIET = join(0.2, "yes", 0.6), join(0.2)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vosk")
    with scripted_server(folder, SAYS, api_keys=KEY, log_level="debug") as server:
        yield server
        assert not any(word in server.log for word in ("Traceback", "cret"))


def open_vosk(server, query=f"api_key={KEY}", path="/v1/vosk", **options):
    return connect(f"ws://127.0.0.1:{server.port}{path}?{query}", proxy=None, **options)


def frames(audio, rate=8000, size=3200):
    data = encode(audio, rate=rate)
    return [data[start : start + size] for start in range(0, len(data), size)]


async def ask(socket, frame):
    await socket.send(frame)
    return await asyncio.wait_for(socket.recv(), 20)


async def first_result(socket, is_result, rate=8000):
    """Speaks a word, and then sends silence as a switch does."""
    async with asyncio.timeout(20):
        replies = [await ask(socket, frame) for frame in frames(WORD, rate)]
        while not any(map(is_result, replies)):
            await asyncio.sleep(0.02)
            replies.append(await ask(socket, frames(QUIET, rate)[0]))
    return json.loads(next(filter(is_result, replies)))


async def test_asterisk_needs_its_subprotocol_and_stops_at_the_first_text(server):
    async with open_vosk(server, subprotocols=["ws"]) as socket:
        assert socket.subprotocol == "ws"
        result = await first_result(socket, lambda reply: json.loads(reply).get("text"))
    assert result == {"text": "yes"}


async def test_freeswitch_takes_any_reply_without_two_strings_for_a_result(server):
    async with open_vosk(server) as socket:
        await socket.send('{"config": {"words": true}}')
        result = await first_result(socket, lambda it: '""' not in it and '"partial"' not in it)
    assert [word["word"] for word in result["result"]] == ["partial", '"so"']
    assert result["result"][0].keys() == {"word", "start", "end", "conf"}


async def test_jigasi_sends_a_float_rate_and_gets_one_reply_for_each_frame(server):
    sent = frames(join(WORD, "no"), 48_000, 48_000)
    async with open_vosk(server) as socket:
        for frame in ('{"config" : {"sample_rate" : 48000.0}}', *sent, '{"eof" : 1}'):
            await socket.send(frame)
        replies = [json.loads(reply) async for reply in socket]
    assert (len(replies), socket.close_code) == (len(sent) + 1, 1000)
    assert all(len(reply.keys() & {"partial", "text"}) == 1 for reply in replies)
    assert " ".join(reply.get("text", "") for reply in replies).split() == ["yes", "yes"]


async def test_reset_is_answered_in_order_with_the_listed_phrase(server):
    async with open_vosk(server, f"key={KEY}&sample_rate=16000&language=en") as socket:
        await socket.send(json.dumps({"config": {"phrase_list": ["billing", "[unk]", "sales"]}}))
        for frame in (encode(join("yes")[:8000]), '{"reset" : 1}', b""):
            await socket.send(frame)
        _, result, after = [json.loads(await socket.recv()) for _ in range(3)]
    assert (result, after) == ({"text": "billing"}, {"partial": ""})


@pytest.mark.parametrize(
    ("frame", "cause"), [('{"config": {"sample_rate": 3}}', "sample_rate"), ("[]", "text frame")]
)
async def test_a_bad_frame_closes_with_the_cause_and_no_message(server, frame, cause):
    async with open_vosk(server) as socket:
        await socket.send(frame)
        await socket.wait_closed()
    assert socket.close_code == 1008
    assert cause in socket.close_reason


@pytest.mark.parametrize(
    ("path", "query", "status"),
    [
        ("/v1/vosk", "api_key=wrong", 401),
        ("/v1/realtime", f"api_key={KEY}", 401),
        ("/v1/vosk", f"api_key={KEY}&language=xx", 400),
        ("/v1/vosk", f"api_key={KEY}&rat=8000", 400),
    ],
)
async def test_refusals_and_the_key_in_the_url_on_this_route_alone(server, path, query, status):
    with pytest.raises(InvalidStatus) as refusal:
        await open_vosk(server, query, path)
    assert refusal.value.response.status_code == status
