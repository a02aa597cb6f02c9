"""Ring a webhook as Twilio would, and play call.ulaw into the stream that its TwiML names.

    python ring.py http://127.0.0.1:5000/call

It is an imitation, written from Twilio's documentation. It reads TWILIO_AUTH_TOKEN.
"""

import base64
import json
import os
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import httpx
from twilio.request_validator import RequestValidator
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

CALL_SID = "CA123"
PACKET_BYTES, PACKET_S = 160, 0.02


def signed(url: str, form: dict[str, str]) -> dict[str, str]:
    validator = RequestValidator(os.environ["TWILIO_AUTH_TOKEN"])
    return {"X-Twilio-Signature": validator.compute_signature(url, form)}


def ring(webhook: str) -> None:
    form = {"CallSid": CALL_SID}
    reply = httpx.post(webhook, data=form, headers=signed(webhook, form)).raise_for_status()
    (stream,) = ElementTree.fromstring(reply.content).iter("Stream")
    url = stream.attrib["url"]
    parameters = {each.get("name"): each.get("value") for each in stream}
    audio = Path(__file__).with_name("call.ulaw").read_bytes()
    with connect(url, additional_headers=signed(url, {})) as socket:

        def send(event: str, **body: object) -> None:
            socket.send(json.dumps({"event": event, event: body}))

        send("connected")
        send("start", callSid=CALL_SID, tracks=["inbound"], customParameters=parameters)
        for start in range(0, len(audio), PACKET_BYTES):
            payload = base64.b64encode(audio[start : start + PACKET_BYTES]).decode()
            send("media", track="inbound", payload=payload)
            time.sleep(PACKET_S)
        send("stop")


if len(sys.argv) != 2 or "TWILIO_AUTH_TOKEN" not in os.environ:
    sys.exit(__doc__)
try:
    ring(sys.argv[1])
except (httpx.HTTPError, WebSocketException, OSError) as error:
    sys.exit(f"the call failed: {error}")
