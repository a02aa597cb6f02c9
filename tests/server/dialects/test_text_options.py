"""Every route honours the text options, or refuses them."""

import json

import httpx
import pytest

from macaw.client import Client
from macaw.engine import Result
from macaw.errors import InvalidInputError
from macaw.server.dialects.twilio.messages import Start
from macaw.session.config import SessionConfig
from tests.support.clips import CLIPS, join, pcm16
from tests.support.deepgram import RAW, Stream, final_texts, listen
from tests.support.live import b64, open_socket
from tests.support.server import scripted_server
from tests.support.uploads import bearer, error_of, upload

SAID = "Damn, ma caw paid nine dollars with 4111 1111 as jo@example.com."
SHOWN = "****, Macaw paid $9 with [CREDIT_CARD_1] as [EMAIL_ADDRESS_1]."
OPTIONS = {"smart_format": True, "profanity_filter": True, "redact": ["pci"]}
REPLACE = {"ma caw": "Macaw"}
AUDIO = CLIPS["order"].path.read_bytes()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("redacting")
    settings = {"api_keys": "key", "redact": "email", "log_level": "debug"}
    with scripted_server(folder, f"say {SAID}", **settings) as server:
        yield server
        assert "4111 1111" not in server.log
        assert "Traceback" not in server.log


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("kind", ["json", "verbose_json", "text", "srt", "vtt"])
def test_uploads_in_every_format(server, kind, stream):
    fields = {"response_format": kind, "stream": stream, "replace": json.dumps(REPLACE)}
    body = upload(server, AUDIO, "key", **fields, **OPTIONS).text
    assert all(part in body for part in SHOWN.split())
    assert not any(secret in body for secret in ("4111 ", "jo@", "Damn"))


def test_the_client_gets_entities_and_the_server_adds_its_own_kinds(server):
    client = Client(server.url, "key")
    transcript = client.transcribe(AUDIO, replace=REPLACE, **OPTIONS)
    assert transcript.text == SHOWN
    assert [(each.type, each.text, each.value) for each in transcript.entities] == [
        ("money", "$9", "9.00 USD")
    ]
    assert client.transcribe(AUDIO).text.endswith("4111 1111 as [EMAIL_ADDRESS_1].")
    assert error_of(upload(server, AUDIO, "key", language="de"), 400)["param"] == "redact"
    assert "4111 " not in upload(server, AUDIO, "key", "/v1/audio/translations?redact=pci").text


async def test_deepgram_live_and_by_upload(server):
    query = {**OPTIONS, "replace": "ma caw:Macaw"}
    reply = httpx.post(
        f"{server.url}/v1/listen", params=query, content=AUDIO, headers=bearer("key")
    )
    (best,) = reply.json()["results"]["channels"][0]["alternatives"]
    assert best["transcript"] == SHOWN
    assert {"****", "[CREDIT_CARD_1]"} <= {word["word"] for word in best["words"]}
    async with listen(server, **RAW, **query) as socket:
        await socket.say(join("order", 1))
        await socket.command("CloseStream")
        await socket.until("Metadata")
    assert final_texts(socket.messages) == [SHOWN]


async def test_a_secret_for_openais_socket_keeps_its_redaction(server):
    def session(**transcription):
        return {"audio": {"input": {"transcription": transcription}}}

    url, body = f"{server.url}/v1/realtime/client_secrets", session(replace=REPLACE, **OPTIONS)
    secret = httpx.post(url, json={"session": body}, headers=bearer("key")).json()["value"]
    async with open_socket(server, secret, protocol="openai") as socket:
        for update, code in (
            (session(redact=[]), "secret_scope"),
            ({"redact": ["pii"]}, "invalid_value"),
        ):
            await socket.command("session.update", session=update)
            assert (await socket.until("error", "session.updated"))["error"]["code"] == code
        await socket.command("input_audio_buffer.append", audio=b64(pcm16(join("order", 2))))
        done = await socket.until("conversation.item.input_audio_transcription.completed")
    assert (done["transcript"], done["entities"][0]["value"]) == (SHOWN, "9.00 USD")
    async with open_socket(server, secret, protocol="native", redact="ssn") as socket:
        created = await socket.until("session.created")
    assert set(created["config"]["redact"]) == {"email", "pci", "ssn"}


def test_flux_shows_no_digits_and_takes_more_kinds_in_mid_stream():
    stream = Stream(lambda request: Result("Call 415 555 0132 now.", "en"), flux=True, **RAW)
    stream.send({"type": "Configure", "features": {"redact": "phone_number"}})
    stream.say(join(1, "order", 6))
    assert {each["transcript"] for each in stream.of("TurnInfo")} == {"Call [PHONE_NUMBER_1] now."}


def test_twilios_parameters_are_read_but_for_the_applications_own_region():
    given = {"redact": "pci, ssn", "replace": json.dumps(REPLACE), "region": "us-east"}
    config = SessionConfig().changed(Start(callSid="CA1", customParameters=given).settings())
    assert (config.redact, config.replace, config.region) == (("pci", "ssn"), REPLACE, None)


def test_the_client_refuses_the_reply_of_a_server_that_ignored_redact(server, monkeypatch):
    monkeypatch.setattr("macaw.client.client.form_of", lambda *_: {})
    with pytest.raises(InvalidInputError, match="too old to redact"):
        Client(server.url, "key").transcribe_as("text", AUDIO, redact=["pci"])
