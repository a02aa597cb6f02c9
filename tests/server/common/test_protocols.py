"""Long URLs, and input that comes in very many small pieces."""

import asyncio
import json
from unittest.mock import Mock

import pytest
from websockets.exceptions import InvalidStatus

from macaw.server.common import protocols
from tests.support.clips import join, pcm16
from tests.support.deepgram import RAW, listen
from tests.support.live import open_socket
from tests.support.workers import settle


async def test_a_thousand_keyterms_fit_in_the_url(keyed_server):
    terms = [f"Product Name {number}" for number in range(1000)]
    async with listen(keyed_server, **RAW, keyterm=terms) as socket:
        await socket.command("Configure")
        assert (await socket.until("ConfigureSuccess"))["keyterms"] == terms


@pytest.mark.parametrize("query", [{"keyterm": "a" * 600_000}, {"a": [""] * 40_000}], ids=[0, 1])
async def test_a_longer_url_is_refused_with_the_cause(keyed_server, query):
    with pytest.raises(InvalidStatus) as raised:
        async with listen(keyed_server, **query):
            pass
    assert raised.value.response.status_code == 414
    assert "262,144 bytes" in json.loads(raised.value.response.body)["error"]["message"]


async def test_a_message_in_many_fragments_arrives_whole(keyed_server):
    data = pcm16(join("yes", 0.5))
    async with open_socket(keyed_server, "key") as whole, open_socket(keyed_server, "key") as cut:
        await whole.connection.send(data)
        await cut.connection.send([data[at : at + 99] for at in range(0, len(data), 99)])
        assert (await cut.finish()).text == (await whole.finish()).text != ""
    assert cut.messages[-1]["received_bytes"] == len(data)


async def test_a_long_read_is_parsed_in_slices_while_the_socket_rests(monkeypatch):
    monkeypatch.setattr(protocols, "_Http", Mock())
    clock = iter(range(10**6))
    monkeypatch.setattr(protocols, "time", Mock(monotonic=lambda: next(clock) * 0.002))
    reader, socket, slices = protocols.SlicedReader(), Mock(is_closing=lambda: False), []
    reader.connection_made(socket)
    reader.set_protocol(Mock(data_received=slices.append))
    reader.data_received(data := bytes(range(256)) * 400)
    assert len(slices) == 1
    await asyncio.sleep(0)
    reader.pause_reading()
    await settle()
    assert len(slices) == 2
    socket.resume_reading.assert_not_called()
    reader.resume_reading()
    await settle()
    assert b"".join(slices) == data
    socket.resume_reading.assert_called_once()
