"""An imitation of Twilio's side of a media stream, written from its documentation."""

import contextlib
import json
from itertools import count

from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from tests.support.live import b64, encode

CALL_SID, STREAM_SID, ACCOUNT_SID = "CA" + "1" * 32, "MZ" + "2" * 32, "AC" + "3" * 32
PACKET_MS, PACKET_BYTES = 20, 160


def stream_messages(tracks, call_sid=CALL_SID, is_sent=lambda track, at_ms: True, **parameters):
    """`tracks` holds 16 kHz audio by track. `is_sent` may leave packets out."""
    numbers, ids = count(1), {"accountSid": ACCOUNT_SID, "callSid": call_sid}

    def message(event, **body):
        counters = {"sequenceNumber": str(next(numbers)), "streamSid": STREAM_SID}
        return json.dumps({"event": event, event: body, **counters})

    yield json.dumps({"event": "connected", "protocol": "Call", "version": "1.0.0"})
    yield message(
        "start",
        **ids,
        streamSid=STREAM_SID,
        tracks=list(tracks),
        customParameters=parameters,
        mediaFormat={"encoding": "audio/x-mulaw", "sampleRate": 8000, "channels": 1},
    )
    encoded = {track: encode(audio, "mulaw", 8000) for track, audio in tracks.items()}
    for index in range(-(-max(map(len, encoded.values())) // PACKET_BYTES)):
        for track, data in encoded.items():
            packet, at_ms = data[index * PACKET_BYTES :][:PACKET_BYTES], index * PACKET_MS
            if packet and is_sent(track, at_ms):
                times = {"chunk": str(index + 1), "timestamp": str(at_ms)}
                yield message("media", track=track, payload=b64(packet), **times)
    yield message("dtmf", track="inbound_track", digit="1")
    yield message("stop", **ids)


def open_stream(server, path="", headers=None):
    url = f"ws://127.0.0.1:{server.port}/v1/twilio{path}"
    return connect(url, additional_headers=headers, ping_interval=None, proxy=None)


async def play_messages(server, messages, path="", headers=None):
    """Returns the closed socket, having checked that Macaw sent nothing on it."""
    async with open_stream(server, path, headers) as socket:
        with contextlib.suppress(ConnectionClosed):
            for message in messages:
                await socket.send(message)
        with contextlib.suppress(ConnectionClosed):
            raise AssertionError(await socket.recv())
    return socket


async def play_call(server, tracks, path="", headers=None, **options):
    return await play_messages(server, stream_messages(tracks, **options), path, headers)
