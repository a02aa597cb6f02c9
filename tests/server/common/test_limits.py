import asyncio
import contextlib
import io
import select

import httpx
import numpy as np
import pytest
import soundfile
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect as connect_socket

from macaw.server.common.errors import HttpError
from macaw.server.common.limits import RequestLimits
from macaw.server.common.request_state import SCOPE_KEY, RequestState
from macaw.settings import Settings
from tests.support.clips import RATE, wav
from tests.support.uploads import (
    FILE_PART,
    MULTIPART,
    TRANSCRIPTIONS,
    bearer,
    begun_upload,
    connect,
    error_of,
    eventually,
    status_of,
    upload,
)

KEY = "first-key"
SILENCE = wav(np.zeros(RATE))


def flac(audio):
    file = io.BytesIO()
    soundfile.write(file, audio, RATE, format="FLAC")
    return file.getvalue()


def trickle(connection, byte=b"a"):
    """Until the server has something to say, or hangs up."""
    with contextlib.suppress(ConnectionError):
        eventually(lambda: select.select([connection], [], [], 0)[0] or not connection.send(byte))


@pytest.mark.parametrize(
    ("file", "fields", "cause"),
    [
        (bytes((1 << 20) + 1), {}, "1,048,576 bytes"),
        (bytes(20 << 20), {}, "1,048,576 bytes"),
        (flac(np.zeros(61 * RATE)), {}, "60"),
        (wav(np.zeros((RATE, 3))), {}, "channels"),
        (wav(np.zeros(RATE), 96_000), {}, "rate"),
        (SILENCE, {"prompt": "a" * 101}, "prompt"),
        (SILENCE, {"hot_words": ["ab"] * 20_001}, "hot words is 10,000"),
        (SILENCE, {"unknown": "a" * (6 << 20)}, "other than 'file'"),
    ],
    ids=range(8),
)
def test_past_a_limit_is_a_413(strict_server, file, fields, cause):
    assert cause in error_of(upload(strict_server, file, KEY, **fields), 413)["message"]


def test_a_file_of_exactly_the_limit_is_taken(strict_server):
    file = wav(np.zeros(((1 << 20) - 44) // 2))
    assert (len(file), upload(strict_server, file, KEY).status_code) == (1 << 20, 200)


def test_a_declared_size_is_refused_before_the_body(strict_server):
    with begun_upload(strict_server, 10**12, KEY) as connection:
        assert status_of(connection) == 413


def test_an_undeclared_size_is_counted(strict_server):
    body = iter([FILE_PART, *[bytes(1 << 16)] * 40])
    url, headers = strict_server.url + TRANSCRIPTIONS, MULTIPART | bearer(KEY)
    error_of(httpx.post(url, headers=headers, content=body), 413)


def test_a_full_queue_is_a_429_until_its_clients_vanish(strict_server):
    def is_refused():
        for holder in holders:
            holder.sendall(bytes(2000))
        response = upload(strict_server, SILENCE, KEY)
        return response.status_code != 200 and error_of(response, 429)

    with contextlib.ExitStack() as stack:
        holders = []
        for _ in range(2):
            holders.append(stack.enter_context(begun_upload(strict_server, 10**6, KEY)))
            holders[-1].sendall(FILE_PART)
        assert eventually(is_refused)["type"] == "rate_limit_error"
    eventually(lambda: upload(strict_server, SILENCE, KEY).status_code == 200)


def test_a_body_that_stalls_or_trickles_loses_its_slot(strict_server):
    with (
        begun_upload(strict_server, 10**6, KEY) as stalling,
        begun_upload(strict_server, 10**6, KEY) as trickling,
    ):
        trickling.sendall(FILE_PART)
        trickle(trickling)
        assert (status_of(stalling), status_of(trickling)) == (408, 408)
    assert upload(strict_server, SILENCE, KEY).status_code == 200


def test_connections_without_a_whole_request_are_closed(strict_server):
    with connect(strict_server) as mute, connect(strict_server) as slow:
        slow.sendall(b"GET /health HTTP/1.1\r\nhost: localhost\r\n\r\n")
        answer = b""
        while not answer.endswith(b"}"):
            answer += slow.recv(4096)
        slow.sendall(b"GET /health HTTP/1.1\r\nx-slow: ")
        trickle(slow)
        assert mute.recv(1) == b""


async def test_work_for_a_client_that_never_reads_is_stopped():
    ended = []

    async def app(scope, receive, send):
        try:
            await send({"type": "http.response.body", "more_body": True})
        finally:
            ended.append(True)

    scope = {"type": "http", "path": "/", "headers": [], SCOPE_KEY: RequestState()}
    limits = RequestLimits(app, Settings(client_stall_s=0.01), ())
    await limits(scope, None, lambda message: asyncio.Event().wait())
    assert (ended, scope[SCOPE_KEY].error_code) == ([True], "client_not_reading")


def test_a_socket_message_past_the_limit_closes_with_1009(strict_server):
    with connect_socket(strict_server.socket_url, additional_headers=bearer(KEY)) as socket:
        assert not socket.protocol.extensions
        socket.recv()
        socket.send(bytes((64 << 10) + 2))
        with pytest.raises(ConnectionClosed) as caught:
            list(socket)
    assert caught.value.rcvd.code == 1009


@pytest.mark.parametrize(("code", "levels"), [("disk_full", ["ERROR"]), ("too_many_sessions", [])])
def test_a_refusal_that_needs_the_operator_is_logged_as_an_error(caplog, code, levels):
    RequestState().refusal(HttpError(503, code, "the cause"))
    assert [record.levelname for record in caplog.records] == levels
