"""Answer a Twilio number, put the caller through, and print what both sides say.

    pip install twilio
    python phone_line.py wss://stt.example.com https://app.example.com/call +15555550123

It reads TWILIO_AUTH_TOKEN, and MACAW_URL and MACAW_API_KEY (the server's first key).
"""

import argparse
import asyncio
import os
from contextlib import AsyncExitStack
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
      <Parameter name="inbound_participant" value="caller"/>
      <Parameter name="outbound_participant" value="agent"/>
    </Stream>
  </Start>
  <Dial>{number}</Dial>
</Response>
"""

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("macaw", help="Macaw's address, as Twilio reaches it")
parser.add_argument("webhook", help="this program's /call, as Twilio reaches it")
parser.add_argument("number", help="the phone to put callers through to")
parser.add_argument("--port", type=int, default=5000)
options = parser.parse_args()
if not (auth_token := os.environ.get("TWILIO_AUTH_TOKEN")):
    parser.error("set TWILIO_AUTH_TOKEN")

client = Client(os.environ.get("MACAW_URL", "http://127.0.0.1:8000"))
app = FastAPI()
calls: set[asyncio.Task[None]] = set()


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
        calls.add(task := asyncio.create_task(follow(call_sid, session, stack)))
        task.add_done_callback(calls.discard)
    stream_url = quoteattr(f"{options.macaw.rstrip('/')}/v1/twilio/{quote(call_sid)}")
    twiml = TWIML.format(stream_url=stream_url, number=escape(options.number))
    return Response(twiml, media_type="text/xml")


async def follow(call_sid: str, session: LiveSession, stack: AsyncExitStack) -> None:
    async with stack:
        async for event in session:
            if isinstance(event, FinalTranscript) and event.text:
                print(f"{call_sid} {event.participant_id}: {event.text}", flush=True)
            elif isinstance(event, DtmfDigit):
                print(f"{call_sid} {event.participant_id} pressed {event.digit}", flush=True)
    print(f"{call_sid} ended", flush=True)


uvicorn.run(app, port=options.port, log_level="warning")
