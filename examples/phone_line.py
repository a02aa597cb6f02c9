"""Answer a Twilio number, put the caller through, and print what both sides say.

    pip install twilio
    python phone_line.py wss://stt.example.com https://app.example.com/call +15555550123

It reads TWILIO_AUTH_TOKEN, and MACAW_URL and MACAW_API_KEY (the key that Twilio's signature
counts as). With --take-card, card numbers are masked, and a caller who presses * may say one.
"""

import argparse
import asyncio
import os
from collections.abc import Coroutine
from contextlib import AsyncExitStack, suppress
from urllib.parse import quote
from xml.sax.saxutils import escape, quoteattr

import uvicorn
from fastapi import FastAPI, Request, Response
from twilio.request_validator import RequestValidator

from macaw.client import Client, DtmfDigit, FinalTranscript, LiveSession, MacawError

TWIML = """<?xml version="1.0" encoding="UTF-8"?>
<Response>
  <Start>
    <Stream url={stream_url} track="both_tracks">
      <Parameter name="language" value="en"/>
      <Parameter name="detect_dtmf" value="true"/>
      <Parameter name="redact" value="{redact}"/>
      <Parameter name="inbound_participant" value="caller"/>
      <Parameter name="outbound_participant" value="agent"/>
    </Stream>
  </Start>
  <Dial>{number}</Dial>
</Response>
"""
CARD_PATIENCE_S = 60

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("macaw", help="Macaw's address, as Twilio reaches it")
parser.add_argument("webhook", help="this program's /call, as Twilio reaches it")
parser.add_argument("number", help="the phone to put callers through to")
parser.add_argument("--port", type=int, default=5000)
parser.add_argument("--take-card", action="store_true", help="hear a card number after the * key")
options = parser.parse_args()
if not (auth_token := os.environ.get("TWILIO_AUTH_TOKEN")):
    parser.error("set TWILIO_AUTH_TOKEN")

client = Client(os.environ.get("MACAW_URL", "http://127.0.0.1:8000"))
app = FastAPI()
tasks: set[asyncio.Task[None]] = set()


def start(work: Coroutine[None, None, None]) -> None:
    tasks.add(task := asyncio.create_task(work))
    task.add_done_callback(tasks.discard)


@app.post("/call")
async def answer(request: Request) -> Response:
    form, signature = await request.form(), request.headers.get("x-twilio-signature", "")
    if not RequestValidator(auth_token).validate(options.webhook, form, signature):
        return Response(status_code=403)
    call_sid, stack = str(form["CallSid"]), AsyncExitStack()
    try:  # Before Twilio has its answer, so that the first word is heard too.
        session = await stack.enter_async_context(client.live(room=call_sid, listen_only=True))
    except MacawError as error:  # The call is put through all the same.
        print(f"{call_sid} is not transcribed: {error}", flush=True)
    else:
        start(follow(call_sid, session, stack))
    stream_url = quoteattr(f"{options.macaw.rstrip('/')}/v1/twilio/{quote(call_sid)}")
    redact = "pci" if options.take_card else ""
    twiml = TWIML.format(stream_url=stream_url, redact=redact, number=escape(options.number))
    return Response(twiml, media_type="text/xml")


async def follow(call_sid: str, session: LiveSession, stack: AsyncExitStack) -> None:
    async with stack:
        async for event in session:
            if isinstance(event, FinalTranscript) and event.text:
                print(f"{call_sid} {event.participant_id}: {event.text}", flush=True)
            elif isinstance(event, DtmfDigit):
                print(f"{call_sid} {event.participant_id} pressed {event.digit}", flush=True)
                if options.take_card and event.digit == "*":
                    start(take_payment(call_sid))
    print(f"{call_sid} ended", flush=True)


async def take_payment(call_sid: str) -> None:
    """Your payment provider goes here. Never print or store the whole number."""
    try:
        card = await hear_card(call_sid)
    except MacawError as error:  # Such as a second * while the first is being served.
        print(f"{call_sid} cannot take a card: {error}", flush=True)
        return
    outcome = f"gave the card that ends in {card[-4:]}" if card else "gave no card"
    print(call_sid, outcome, flush=True)


async def hear_card(call_sid: str) -> str | None:
    """A listener never gets a match in the clear, so this joins as a participant, in silence."""
    asking = {"expect": {"kind": "card"}, "reveal_match": True}
    card = None
    async with client.live(room=call_sid, participant_id="payments", **asking) as session:
        with suppress(TimeoutError):
            async with asyncio.timeout(CARD_PATIENCE_S):
                async for event in session:
                    match event:
                        case FinalTranscript(participant_id="caller", match=str(card)):
                            break
        await session.configure(expect=None, reveal_match=False)
    return card


uvicorn.run(app, port=options.port, log_level="warning")
