"""The openai SDK's realtime client, with every event checked strictly against its own types."""

import json

import openai
import pytest
from openai.types import realtime
from openai.types.beta import realtime as beta
from pydantic import TypeAdapter

from tests.support.clips import CLIPS, join
from tests.support.live import b64, encode, says

pytestmark = pytest.mark.full

COMPLETED = "conversation.item.input_audio_transcription.completed"
SPEECH = join(0.5, "order", 1)
LOGPROBS = ["item.input_audio_transcription.logprobs"]
EVENTS, BETA_EVENTS = (
    TypeAdapter(realtime.RealtimeServerEvent),
    TypeAdapter(beta.RealtimeServerEvent),
)


def options(server):
    return {
        "base_url": f"{server.url}/v1",
        "api_key": "unused",
        "_strict_response_validation": True,
    }


@pytest.mark.parametrize("turn_detection", [{"type": "server_vad"}, {"type": "semantic_vad"}, None])
def test_sync_client(server, turn_detection):
    audio_input = {
        "format": {"type": "audio/pcm", "rate": 24_000},
        "transcription": {"model": "gpt-4o-transcribe", "language": "en", "delay": "low"},
        "noise_reduction": {"type": "near_field"},
        "turn_detection": turn_detection,
    }
    session = {"type": "transcription", "audio": {"input": audio_input}, "include": LOGPROBS}
    events = []
    with openai.OpenAI(**options(server)).realtime.connect(model="whisper-1") as connection:
        connection.session.update(session=session)
        connection.input_audio_buffer.clear()
        connection.send({"type": "response.create"})
        connection.input_audio_buffer.append(audio=b64(encode(SPEECH, rate=24_000)))
        if turn_detection is None:
            connection.input_audio_buffer.commit()
        while not events or events[-1].type != COMPLETED:
            events.append(EVENTS.validate_json(connection.recv_bytes(), strict=True))
    assert [event.type for event in events[:4]] == [
        *("session.created", "session.updated", "input_audio_buffer.cleared", "error")
    ]
    assert says(events[-1].transcript, CLIPS["order"].text)
    assert "".join(entry.token for entry in events[-1].logprobs).strip() == events[-1].transcript


async def test_async_client_with_a_client_secret(server):
    client = openai.AsyncOpenAI(**options(server))
    session = {"type": "transcription", "audio": {"input": {"format": {"type": "audio/pcmu"}}}}
    secret = await client.realtime.client_secrets.create(
        session=session, expires_after={"anchor": "created_at", "seconds": 60}
    )
    events = []
    async with client.with_options(api_key=secret.value).realtime.connect() as connection:
        await connection.input_audio_buffer.append(audio=b64(encode(SPEECH, "mulaw", 8000)))
        while not events or events[-1].type != COMPLETED:
            events.append(EVENTS.validate_json(await connection.recv_bytes(), strict=True))
    assert says(events[-1].transcript, CLIPS["order"].text)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_beta_client(server):
    # Unlike the current client, the beta one turns any base URL into wss.
    client = openai.OpenAI(**options(server), websocket_base_url=f"ws://127.0.0.1:{server.port}/v1")
    session = {
        "input_audio_format": "g711_alaw",
        "input_audio_transcription": {"model": "whisper-1"},
    }
    assert client.beta.realtime.transcription_sessions.create(**session).client_secret.value
    events = []
    intent = {"intent": "transcription"}
    with client.beta.realtime.connect(model="whisper-1", extra_query=intent) as connection:
        # The SDK has no type for the beta's own greeting.
        assert json.loads(connection.recv_bytes())["type"] == "transcription_session.created"
        connection.transcription_session.update(session=session)
        connection.input_audio_buffer.append(audio=b64(encode(SPEECH, "alaw", 8000)))
        while not events or events[-1].type != COMPLETED:
            events.append(BETA_EVENTS.validate_json(connection.recv_bytes(), strict=True))
    assert "conversation.item.created" in [event.type for event in events]
    assert says(events[-1].transcript, CLIPS["order"].text)
