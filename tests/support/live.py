"""A bare client for `/v1/realtime`, which keeps every message that it receives."""

import asyncio
import base64
import contextlib
import json
from urllib.parse import urlencode

import numpy as np
from scipy.signal import resample_poly
from websockets.asyncio.client import connect

from macaw.audio.codecs import decode_samples
from tests.support.clips import RATE, pcm16, word_error_rate
from tests.support.order import assert_protocol_order


class Socket:
    def __init__(self, connection):
        self.connection = connection
        self.messages = []

    async def command(self, kind, **fields):
        await self.connection.send(json.dumps({"type": kind, **fields}))

    async def configure(self, **settings):
        await self.command("session.configure", **settings)
        return await self.until("session.configured", "error")

    async def say(self, audio, name=None, chunk_bytes=3200, pause_s=0):
        data = audio if isinstance(audio, bytes) else pcm16(audio)
        for start in range(0, len(data), chunk_bytes):
            chunk = data[start : start + chunk_bytes]
            if name is None:
                await self.connection.send(chunk)
            else:
                await self.command("participant.audio", participant_id=name, audio=b64(chunk))
            await asyncio.sleep(pause_s)

    async def until(self, *kinds):
        async with asyncio.timeout(120):
            while True:
                self.messages.append(message := json.loads(await self.connection.recv()))
                if message["type"] in kinds:
                    return message

    async def finish(self):
        await self.command("session.close")
        await self.until("session.closed")
        return self

    async def close_code(self):
        await asyncio.wait_for(self.connection.wait_closed(), 30)
        return self.connection.close_code

    def cut(self):
        self.connection.transport.abort()

    def of(self, kind):
        return [message for message in self.messages if message["type"] == kind]

    @property
    def finals(self):
        return [final for final in self.of("transcript.final") if final["text"]]

    @property
    def text(self):
        return " ".join(final["text"] for final in self.finals)


@contextlib.asynccontextmanager
async def open_socket(server, key=None, headers=None, subprotocols=None, **query):
    headers = {**(headers or {}), **({"Authorization": f"Bearer {key}"} if key else {})}
    url = f"{server.socket_url}?{urlencode(query)}"
    options = {"additional_headers": headers, "subprotocols": subprotocols, "max_queue": None}
    # On a slow machine, a ping may wait long behind audio that was sent all at once.
    async with connect(url, ping_interval=None, **options) as connection:
        yield Socket(connection)


async def transcribe_live(server, audio, chunk_bytes=3200, key=None, **settings):
    """Sends everything without waiting for a reply, and checks the order of what comes back."""
    async with open_socket(server, key) as socket:
        await socket.command("session.configure", **{"language": "en", **settings})
        await socket.say(audio, chunk_bytes=chunk_bytes)
        await socket.finish()
    assert not socket.of("error")
    assert_protocol_order(socket.messages)
    return socket


def b64(data):
    return base64.b64encode(data).decode()


def encode(audio, encoding="pcm_s16le", rate=RATE):
    """`audio` is 16 kHz, with one column a channel if it has several."""
    audio = resample_poly(audio, rate, RATE).ravel()
    if encoding == "pcm_s16le":
        return pcm16(audio)
    if encoding == "pcm_f32le":
        return audio.astype("<f4").tobytes()
    levels = decode_samples(bytes(range(256)), encoding)
    codes = np.argsort(levels).astype(np.uint8)
    return codes[np.searchsorted((levels[codes][1:] + levels[codes][:-1]) / 2, audio)].tobytes()


def side_by_side(*channels):
    length = max(map(len, channels))
    return np.stack([np.pad(channel, (0, length - len(channel))) for channel in channels], axis=1)


def says(text, reference):
    return word_error_rate(reference, text) <= 0.25
