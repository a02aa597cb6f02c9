"""How long `/health` waits while one client sends the costliest input that it can.

Run it by itself with `python -m benchmarks.stalls`.
"""

import asyncio
import base64
import contextlib
import json
import socket
import threading
import time
from collections.abc import AsyncIterator, Iterator
from functools import partial

import httpx
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from benchmarks.report import HEADER, Row, describe_machine
from benchmarks.servers import Server, free_port, macaw_server

MAX_HEALTH_S = 0.5
_LISTENERS = 400
_HOT_WORDS = [f"product{number}" for number in range(10_000)]
_NESTED = "[" + "[]," * 7_000_000 + "[]]"
_DEEPGRAM = "/v1/listen?encoding=linear16&sample_rate=16000"
_NATIVE, _OPENAI = "/v1/realtime?protocol=native", "/v1/realtime?protocol=openai"
# Frames as they are on the wire: masked, with a mask of zeros.
_EMPTY_PING, _ONE_BYTE_FRAME = b"\x89\x80\0\0\0\0", b"\x82\x81\0\0\0\0\0"
_TWILIO_START = json.dumps({"event": "start", "start": {"callSid": "CA1"}})


async def stall_rows(model: str) -> AsyncIterator[Row]:
    with macaw_server(model, MACAW_WYOMING_PORT=str(wyoming_port := free_port())) as server:
        for name, client in _clients(server, wyoming_port).items():
            before_mb, before_s = _gateway_mb(server), sum(server.gateway.cpu_times()[:2])
            with _watching(server) as readings:
                await client()
            waits_s, sizes_mb = zip(*readings, strict=True)
            yield Row(f"{name}: slowest /health, s", max(waits_s), at_most=MAX_HEALTH_S)
            yield Row(f"{name}: gateway growth, MB", max(0, round(max(sizes_mb) - before_mb)))
            yield Row(f"{name}: gateway CPU, s", sum(server.gateway.cpu_times()[:2]) - before_s)


def _clients(server: Server, wyoming_port: int) -> dict:
    nested = f'{{"type": "session.configure", "event": "media", "x": {_NESTED}}}'
    many_words = json.dumps({"type": "session.configure", "hot_words": ["a"] * 1_900_000})
    audio = {"participant_id": "a", "audio": base64.b64encode(bytes(17 << 20)).decode()}
    gaps = [
        {"event": "media", "media": {"timestamp": 300_000 * n, "payload": ""}} for n in range(11)
    ]
    send, port = partial(_send, server), int(server.url.rpartition(":")[2])
    head = b"POST /v1/realtime/client_secrets HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n"
    chunked = head + b"transfer-encoding: chunked\r\n\r\n" + b"1\r\n \r\n" * 200_000 + b"0\r\n\r\n"
    body = b"[" + b"[]," * 340_000 + b"[]]"
    as_json = head + b"content-type: application/json\r\ncontent-length: %d\r\n\r\n" % len(body)
    event = b'{"type": "transcribe", "data_length": %d}\n' % len(_NESTED) + _NESTED.encode()
    return {
        "Nested lists, native": partial(send, _NATIVE, nested, '{"type": "session.close"}'),
        "Nested lists, OpenAI": partial(send, _OPENAI, nested),
        "Nested lists, Deepgram": partial(send, _DEEPGRAM, nested, '{"type": "CloseStream"}'),
        "Nested lists, Twilio": partial(
            send, "/v1/twilio", _TWILIO_START, nested, '{"event": "stop"}'
        ),
        "Nested lists, Wyoming": partial(asyncio.to_thread, _send_raw, wyoming_port, event),
        "Nested lists, JSON route": partial(asyncio.to_thread, _send_raw, port, as_json + body),
        "1.9 million hot words": partial(send, _NATIVE, many_words, '{"type": "session.close"}'),
        "24 MB of base64 audio": partial(
            send,
            _NATIVE,
            json.dumps({"type": "participant.audio", **audio}),
            '{"type": "session.close"}',
        ),
        "Twilio gaps": partial(
            send, "/v1/twilio", _TWILIO_START, *map(json.dumps, gaps), '{"event": "stop"}'
        ),
        "Tiny frames": partial(_flood, server, _ONE_BYTE_FRAME * 100_000),
        "Pings": partial(_flood, server, _EMPTY_PING * 100_000),
        "Tiny HTTP chunks": partial(asyncio.to_thread, _send_raw, port, chunked),
        f"{_LISTENERS} listeners that never read": partial(_configure_room, server),
    }


def _open(server: Server, path: str) -> connect:
    url = f"ws{server.url.removeprefix('http')}{path}"
    return connect(url, max_size=None, ping_interval=None, close_timeout=0.1, open_timeout=60)


async def _send(server: Server, path: str, *messages: str) -> None:
    """Until the server closes, or on OpenAI's socket, which has no close, until its error."""
    async with _open(server, path) as connection:
        with contextlib.suppress(ConnectionClosed):
            for message in messages:
                await connection.send(message)
            async for reply in connection:
                if path == _OPENAI and json.loads(reply)["type"] == "error":
                    break


async def _flood(server: Server, frames: bytes) -> None:
    async with _open(server, _NATIVE) as connection:
        connection.transport.write(frames)
        await connection.send('{"type": "session.close"}')
        await connection.wait_closed()


def _send_raw(port: int, data: bytes) -> None:
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(data)
        connection.recv(1)


async def _configure_room(server: Server) -> None:
    async with contextlib.AsyncExitStack() as stack:
        speaker = await stack.enter_async_context(_open(server, f"{_NATIVE}&room=a"))

        async def configure(**changes: object) -> None:
            await speaker.send(json.dumps({"type": "session.configure", **changes}))
            while json.loads(await speaker.recv())["type"] != "session.configured":
                pass

        await configure(hot_words=_HOT_WORDS)
        for _ in range(_LISTENERS):
            listener = await _open(server, f"{_NATIVE}&room=a&listen_only=true")
            listener.transport.pause_reading()
            stack.callback(listener.transport.abort)
        for number in range(40):
            await configure(prompt=f"question {number}")


@contextlib.contextmanager
def _watching(server: Server) -> Iterator[list[tuple[float, float]]]:
    """Fills a list with the wait for `/health` and the gateway's memory, 50 times a second."""
    readings, done = [], threading.Event()

    def watch() -> None:
        while not (readings and done.wait(0.02)):
            asked_s = time.monotonic()
            client.get(f"{server.url}/health").raise_for_status()
            readings.append((time.monotonic() - asked_s, _gateway_mb(server)))

    with httpx.Client(timeout=300) as client:
        (watcher := threading.Thread(target=watch)).start()
        try:
            yield readings
        finally:
            done.set()
            watcher.join()


def _gateway_mb(server: Server) -> float:
    return server.gateway.memory_info().rss / 1e6


async def _main() -> None:
    print(describe_machine(), HEADER, sep="\n\n")
    async for row in stall_rows("whisper-base"):
        print(row, flush=True)


if __name__ == "__main__":
    asyncio.run(_main())
