"""Keys, refusals, limits and close codes, over real sockets."""

import asyncio
import hashlib
import json
import uuid
from functools import partial

import httpx
import pytest
from websockets.exceptions import InvalidStatus

from tests.support.clips import join, pcm16, wav
from tests.support.deepgram import RAW, final_texts, listen
from tests.support.encode import recorded_opus
from tests.support.live import encode, open_socket, side_by_side

SPEECH = join(0.3, "yes", 0.6)
JSON = {"content-type": "application/json"}
HTTP = httpx.Client(verify=False, timeout=60)


def post(server, content=None, auth="Token key", path="/v1/listen", headers=None, **query):
    headers = {"authorization": auth, **(headers or {})}
    return HTTP.post(server.url + path, content=content, params=query, headers=headers)


async def refusal(server, **options):
    with pytest.raises(InvalidStatus) as raised:
        async with listen(server, **options):
            pass
    return raised.value.response


def words_of(reply):
    return [word["word"] for word in reply["results"]["channels"][0]["alternatives"][0]["words"]]


async def closing(socket):
    return await socket.close_code(), socket.connection.close_reason


@pytest.mark.parametrize(
    ("auth", "offered"),
    [
        ("Token second/key=", None),
        ("bearer first-key", None),
        (None, ["token", "second%2Fkey%3D"]),
        (None, ["bearer", "first-key", "x-deepgram-session-id", "1"]),
    ],
)
async def test_each_way_of_giving_a_key(strict_server, auth, offered):
    async with listen(strict_server, "/v2/listen", auth, offered, **RAW) as socket:
        connected = await socket.until("Connected")
    assert socket.connection.subprotocol == (offered and offered[0])
    headers = socket.connection.response.headers
    assert headers["dg-request-id"] == connected["request_id"]
    assert uuid.UUID(connected["request_id"]).hex.endswith(headers["x-request-id"][4:])


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ({"auth": "Token wrong"}, 401, "API key is wrong"),
        ({"auth": None, "subprotocols": ["token", "wrong"]}, 401, "API key is wrong"),
        ({"redact": ["phi", "false"]}, 400, "health data are not covered"),
        ({"path": "/v2/listen", "redact": "true", "language": "fr"}, 400, "only in English"),
        ({"callback": "x"}, 400, "only a file has a callback"),
        ({"model": "é\r\nx: y"}, 400, "no model"),
        ({"encoding": "speex"}, 400, "speex"),
        ({"encoding": "mulaw"}, 400, "needs a sample_rate"),
        ({**RAW, "channels": 99}, 400, "channels"),
        ({"endpointing": "soon"}, 400, "endpointing: "),
        ({"language": "klingon"}, 400, "unknown language"),
        ({"path": "/v2/listen", "eager_eot_threshold": 0.8}, 400, "at most eot_threshold"),
    ],
)
async def test_a_refused_handshake_names_its_cause(keyed_server, options, status, cause):
    response = await refusal(keyed_server, **options)
    assert response.status_code == status
    assert cause in response.headers["dg-error"]
    assert cause in json.loads(response.body)["err_msg"]
    assert "x" not in response.headers


async def test_a_granted_token_transcribes_and_does_nothing_else(keyed_server):
    granted = post(keyed_server, path="/v1/auth/grant").json()
    token, auth = granted["access_token"], f"Bearer {granted['access_token']}"
    assert granted["expires_in"] == 30
    async with listen(keyed_server, auth=None, subprotocols=["bearer", token]) as socket:
        await socket.command("CloseStream")
        await socket.until("Metadata")
        assert await closing(socket) == (1000, "")
    assert post(keyed_server, wav(SPEECH), auth).status_code == 200
    for path in ("/v1/auth/grant", "/v1/audio/transcriptions", "/v1/realtime/client_secrets"):
        assert post(keyed_server, auth=auth, path=path).status_code == 401
    async with open_socket(keyed_server, token, room="any") as socket:
        assert (await socket.until("error"))["code"] == "secret_scope"


async def test_other_secrets_keep_their_scope(keyed_server):
    secret = post(keyed_server, path="/v1/realtime/client_secrets", room="a").json()["value"]
    assert (
        "another room" in (await refusal(keyed_server, auth=f"Token {secret}")).headers["dg-error"]
    )
    assert post(keyed_server, wav(SPEECH), f"Token {secret}").json()["err_code"] == "INVALID_AUTH"


async def test_a_secrets_model_holds_whatever_the_query_says(keyed_server):
    session = {
        "type": "transcription",
        "audio": {"input": {"transcription": {"model": "scripted"}}},
    }
    body, path = json.dumps({"session": session}), "/v1/realtime/client_secrets"
    secret = post(keyed_server, body, path=path, headers=JSON).json()["value"]
    async with listen(keyed_server, auth=f"Token {secret}", model="whisper-tiny") as socket:
        await socket.command("CloseStream")
        (model,) = (await socket.until("Metadata"))["model_info"].values()
    assert model["name"] == "scripted"


async def test_the_query_says_what_the_audio_is_whatever_a_secret_says(keyed_server):
    session = {"type": "transcription", "audio": {"input": {"format": {"type": "audio/pcmu"}}}}
    body, path = json.dumps({"session": session}), "/v1/realtime/client_secrets"
    secret = post(keyed_server, body, path=path, headers=JSON).json()["value"]
    async with listen(keyed_server, auth=f"Token {secret}", **RAW) as socket:
        await socket.say(join(1))
        await socket.command("CloseStream")
        assert (await socket.until("Metadata"))["duration"] == 1


async def test_an_utterance_ends_on_silence_alone(keyed_server):
    async with listen(keyed_server, **RAW, model="nova-3", utterance_end_ms=1000) as socket:
        await socket.say(SPEECH)
        await socket.until("Results")
        await socket.say(join(1))
        await socket.until("UtteranceEnd")
        await socket.command("Finalize")  # It did not take a close to bring it.
        assert (await socket.until("Results"))["from_finalize"]


@pytest.mark.parametrize("path", ["/v1/listen", "/v2/listen"])
async def test_damaged_opus_closes_with_1008_after_the_words_before_it(strict_server, path):
    async with listen(strict_server, path, "Token first-key") as socket:
        await socket.say(recorded_opus(join("yes"), "webm") + bytes(99), chunk_bytes=500)
        assert "damaged" in (await socket.until("Error"))["description"]
        assert await closing(socket) == (1008, "DATA-0000")
    ends = [turn["transcript"] for turn in socket.of("TurnInfo") if turn["event"] == "EndOfTurn"]
    assert [text.lower().strip(".!") for text in final_texts(socket.messages) + ends] == ["yes"]


async def test_a_silent_client_gets_its_words_and_1011_but_keep_alive_holds(strict_server):
    async with (
        listen(strict_server, auth="Token first-key", **RAW) as silent,
        listen(strict_server, auth="Token first-key", **RAW) as kept,
    ):
        await silent.say(join("yes"))
        closed = asyncio.ensure_future(silent.until("Metadata"))
        while not closed.done():
            await kept.command("KeepAlive")
            await asyncio.sleep(0.1)
        await kept.command("CloseStream")
        assert (await closing(silent), await closing(kept)) == ((1011, "NET-0001"), (1000, ""))
    assert final_texts(silent.messages) == ["yes"]


def test_a_file_of_any_type_and_raw_samples_give_the_same_words(strict_server):
    send = partial(post, strict_server, auth="Token first-key")
    reply = send(wav(SPEECH), headers={"content-type": "deepgram/audio+video"}).json()
    assert reply["metadata"]["sha256"] == hashlib.sha256(wav(SPEECH)).hexdigest()
    assert words_of(reply) == ["yes"]
    for body in (pcm16(SPEECH), iter([wav(SPEECH)[:2], wav(SPEECH)[2:]])):
        assert words_of(send(body, **RAW).json()) == ["yes"]
    phone = send(encode(SPEECH, "mulaw", 8000), encoding="mulaw", sample_rate=8000)
    assert phone.json()["metadata"]["duration"] == pytest.approx(len(SPEECH) / 16_000, abs=0.01)
    assert "warnings" not in phone.json()["metadata"]


def test_a_silent_channel_keeps_its_place(keyed_server):
    body = wav(side_by_side(join(1) * 0, SPEECH))
    reply = post(keyed_server, body, multichannel=True, tag="a", extra="k:v:w").json()
    words = [channel["alternatives"][0]["words"] for channel in reply["results"]["channels"]]
    assert list(map(len, words)) == [0, 1]
    assert (reply["metadata"]["tags"], reply["metadata"]["extra"]) == (["a"], {"k": "v:w"})


@pytest.mark.parametrize(
    ("body", "options", "status", "cause"),
    [
        (b'{"url": "x"}', {}, 400, "url is turned off"),
        (b"", {}, 400, "empty"),
        (b"x", {"headers": {"content-type": "multipart/form-data"}}, 400, "--data-binary"),
        (b"x", {"summarize": "v2"}, 400, "summarize is not supported"),
        (b"x", {"utt_split": "nan"}, 400, "utt_split"),
        (bytes(1_100_000), {}, 413, "past the limit"),
        (b'{"ttl_seconds": 0}', {"path": "/v1/auth/grant", "headers": JSON}, 400, "ttl_seconds"),
    ],
    ids=range(7),
)
def test_a_refused_request_has_deepgrams_shape(strict_server, body, options, status, cause):
    response = post(strict_server, body, "Token first-key", **options)
    assert response.status_code == status
    assert list(response.json()) == ["err_code", "err_msg", "request_id"]
    assert cause in response.json()["err_msg"]
