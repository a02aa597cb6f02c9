"""Twilio's media streams, with a scripted engine."""

import asyncio
import contextlib
import hmac
import json
from types import SimpleNamespace

import httpx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from macaw.errors import InvalidInputError
from macaw.protocol.commands import AppendAudio
from macaw.server.dialects.twilio.dialect import MAX_GAP_MS, MIN_GAP_MS, SILENCE, TwilioDialect
from macaw.server.dialects.twilio.messages import Start, parse
from macaw.server.dialects.twilio.route import MAX_UNSTARTED_SOCKETS, START_WITHIN_S
from macaw.session.config import SessionConfig
from tests.support.clips import join, wav
from tests.support.live import b64, open_socket
from tests.support.server import scripted_server
from tests.support.twilio import CALL_SID, open_stream, play_call, play_messages, stream_messages
from tests.support.uploads import bearer, upload

KEY, OTHER_KEY, TOKEN = "first-key", "second-key", "an-auth-token"
WORD = {"inbound": join(0.2, "yes")}
SAYS_ITS_HOT_WORDS = "eval ','.join(__import__('sys')._getframe(2).f_locals['request'].hot_words)"


@pytest.fixture(scope="module")
def phone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("phone")
    (folder / "terms.txt").write_text("Zoë\r\nHallway lamp\r\n", "utf-16")
    with scripted_server(
        folder,
        SAYS_ITS_HOT_WORDS,
        api_keys=f"{KEY},{OTHER_KEY}",
        twilio_auth_token=TOKEN,
        hot_words_file=folder / "terms.txt",
        log_level="debug",
    ) as server:
        yield server
        assert not any(word in server.log for word in ("Traceback", KEY, TOKEN))


def signed(url, token=TOKEN):
    return {"X-Twilio-Signature": b64(hmac.digest(token.encode(), url.encode(), "sha1"))}


async def overhear(server, call, key=KEY, room=CALL_SID):
    async with open_socket(server, key, room=room, listen_only="true") as listener:
        await listener.until("session.created")
        await call
        await asyncio.wait_for(listener.until("session.closed"), 20)
    return listener


async def test_tracks_keep_their_timestamps_over_gaps_and_overlaps(phone):
    tracks = {"inbound": join(0.5, "yes", 3.0, "no", 0.5), "outbound": join(3.9, "okay", 0.5)}

    def is_sent(track, at_ms):
        return at_ms >= 3800 if track == "outbound" else not 1800 < at_ms < 3500

    whole = await overhear(phone, play_call(phone, tracks, api_key=KEY))
    gapped = await overhear(phone, play_call(phone, tracks, api_key=KEY, is_sent=is_sent))
    expected, heard = (
        sorted((final["participant_id"], final["start_ms"]) for final in listener.finals)
        for listener in (whole, gapped)
    )
    assert [name for name, _ in expected] == ["inbound", "inbound", "outbound"]
    assert heard == [(name, pytest.approx(start_ms, abs=100)) for name, start_ms in expected]


async def test_parameters_give_the_key_the_names_and_the_settings(phone):
    parameters = {"hot_words": "ZOË, Acme", "inbound_participant": "ana", "ticket": "7"}
    call = play_call(phone, WORD, "/front%20desk", api_key=OTHER_KEY, **parameters)
    (final,) = (await overhear(phone, call, OTHER_KEY, "front desk")).finals
    assert (final["participant_id"], final["text"]) == ("ana", "ZOË,Acme,Hallway lamp")


def test_any_setting_can_be_given_as_text():
    texts = {"turn_end_threshold": "0.8", "diarize": "true", "speaker_count": "2", "expect": "a,b"}
    config = SessionConfig().changed(Start(callSid=CALL_SID, customParameters=texts).settings())
    assert [getattr(config, name) for name in texts] == [0.8, True, 2, ("a", "b")]


async def test_a_call_is_refused_if_either_of_its_names_is_taken(phone):
    tracks = {**WORD, "outbound": join(0.2)}
    async with open_socket(phone, KEY, room="taken", participant_id="outbound") as other:
        await other.until("session.created")
        socket = await play_call(phone, tracks, "/taken", api_key=KEY)
        assert (socket.close_code, "'outbound'" in socket.close_reason) == (1008, True)
        assert (await play_call(phone, WORD, "/taken", api_key=KEY)).close_code == 1000


def test_the_servers_hot_words_reach_uploads_too(phone):
    reply = upload(phone, wav(join("yes")), KEY)
    assert reply.json()["text"] == "Zoë,Hallway lamp"


async def test_a_signature_is_the_first_key_and_a_dropped_call_loses_no_word(phone):
    async def call():
        async with open_stream(phone, headers=signed("wss://127.0.0.1/v1/twilio")) as socket:
            for message in list(stream_messages(WORD))[:-1]:
                await socket.send(message)

    assert len((await overhear(phone, call())).finals) == 1


@pytest.mark.parametrize(
    ("headers", "parameters", "cause"),
    [
        (None, {}, "Signature"),
        (signed("wss://127.0.0.1/v1/twilio", "another-token"), {}, "Signature"),
        (signed("wss://127.0.0.1/v1/twilio/another-room"), {}, "Signature"),
        (signed("wss://127.0.0.1/v1/twilio"), {"api_key": "wrong"}, "key is wrong"),
        (None, {"api_key": KEY, "language": "é" * 99}, "unknown language"),
        (None, {"api_key": KEY, "inbound_participant": "outbound"}, "different names"),
        (None, {"api_key": KEY, "reveal_match": "True"}, "reveal_match"),
    ],
)
async def test_a_refusal_names_its_cause(phone, headers, parameters, cause):
    socket = await play_call(phone, WORD, headers=headers, **parameters)
    assert socket.close_code == 1008
    assert cause in socket.close_reason


@pytest.mark.parametrize("message", ["{", "[]", b"\0", '{"event": "media"}', '{"event": 1.5}'])
async def test_a_stream_must_begin_with_its_start(phone, message):
    assert (await play_messages(phone, [message] * 2)).close_code == 1008


async def test_sockets_that_never_start_make_way_for_a_call(phone):
    async with contextlib.AsyncExitStack() as stack:
        idle = [
            await stack.enter_async_context(open_stream(phone))
            for _ in range(MAX_UNSTARTED_SOCKETS)
        ]
        assert (await play_call(phone, WORD, api_key=KEY)).close_code == 1000
        await asyncio.wait_for(idle[0].wait_closed(), START_WITHIN_S / 2)
        assert [socket.close_code for socket in idle[:2]] == [1008, None]


@pytest.mark.parametrize(
    ("field", "value"), [("track", "sideways"), ("timestamp", "9" * 400)], ids=[0, 1]
)
async def test_a_bad_message_is_logged_and_the_call_goes_on(phone, field, value):
    messages = list(stream_messages(WORD, api_key=KEY))
    messages.insert(3, json.dumps({"event": "media", "media": {field: value, "payload": ""}}))
    assert len((await overhear(phone, play_messages(phone, messages))).finals) == 1
    assert f"media.{field}" in phone.log


def audio_of(dialect, track, timestamp_ms, payload):
    media = {"track": track, "timestamp": str(timestamp_ms), "payload": b64(payload)}
    return list(dialect.read(json.dumps({"event": "media", "media": media})))


@settings(max_examples=40)
@given(st.lists(st.tuples(st.sampled_from(["inbound", "outbound"]), st.integers(20, 3000))))
def test_every_packet_lands_at_its_timestamp(packets):
    dialect = TwilioDialect(Start(callSid=CALL_SID, tracks=["inbound", "outbound"]))
    sent_bytes, at_ms = {"inbound": 0, "outbound": 0}, 0
    for track, step_ms in packets:
        *silence, last = audio_of(dialect, track, at_ms := at_ms + step_ms, b"\1" * 160)
        for command in silence:
            assert not command.data.strip(SILENCE)
            sent_bytes[command.participant_id] += len(command.data)
            assert abs(sent_bytes["inbound"] - sent_bytes["outbound"]) < 8000
        assert last == AppendAudio(b"\1" * 160, track)
        assert abs(sent_bytes[track] / 8 - at_ms) <= MIN_GAP_MS
        sent_bytes[track] += 160


def test_a_wild_timestamp_costs_little_and_only_once():
    dialect = TwilioDialect(Start(callSid=CALL_SID))
    first, second = (audio_of(dialect, "inbound", 10**12 + ms, b"\1" * 160) for ms in (0, 20))
    assert sum(len(command.data) for command in first) / 8 == pytest.approx(MAX_GAP_MS, abs=100)
    assert len(second) == 1


def test_gaps_are_filled_no_faster_than_time_passes(monkeypatch):
    clock = SimpleNamespace(now_s=0.0, monotonic=lambda: clock.now_s)
    monkeypatch.setattr("macaw.server.dialects.twilio.dialect.time", clock)
    dialect, filled_s = TwilioDialect(Start(callSid=CALL_SID)), []
    for number, waited_s in enumerate([0, 0, 0, 100, 300], 1):
        clock.now_s += waited_s
        commands = audio_of(dialect, "inbound", number * MAX_GAP_MS, b"\1" * 160)
        filled_s.append(round(sum(len(command.data) for command in commands) / 8000))
    assert filled_s == [300, 0, 0, 100, 300]


def test_wideband_audio_is_refused_by_name():
    start = {"callSid": CALL_SID, "mediaFormat": {"encoding": "audio/l16", "sampleRate": 16_000}}
    with pytest.raises(InvalidInputError, match="only mono mu-law at 8 kHz"):
        parse(json.dumps({"event": "start", "start": start}))


async def test_a_secrets_options_win_but_for_the_audio_format(phone):
    options = {"format": {"type": "audio/pcm"}, "transcription": {"keywords": ["Minted"]}}
    options["transcription"]["languages"] = ["de", "fr"]
    secret = httpx.post(
        f"{phone.url}/v1/realtime/client_secrets",
        json={"session": {"audio": {"input": options}}},
        headers=bearer(KEY),
    ).json()["value"]
    call = play_call(phone, WORD, api_key=secret, hot_words="Asked", language="es")
    listener = await overhear(phone, call)
    assert listener.text.startswith("Minted,")
    assert listener.finals[0]["language"] != "es"
    assert listener.messages[-1]["total_duration_ms"] == pytest.approx(
        len(WORD["inbound"]) / 16, 1e-2
    )


async def test_a_dtmf_message_is_a_key_press_for_whoever_asked(phone):
    listener = await overhear(phone, play_call(phone, WORD, api_key=KEY, detect_dtmf="true"))
    (press,) = listener.of("dtmf.digit")
    assert (press["digit"], press["participant_id"]) == ("1", "inbound")


async def test_only_the_socket_that_may_see_the_match_sees_keyed_digits(phone):
    async with open_socket(phone, KEY, room=CALL_SID, participant_id="payments") as asker:
        await asker.configure(expect={"kind": "card"}, reveal_match=True)
        async with open_socket(phone, KEY, room=CALL_SID, listen_only="true") as listener:
            await listener.until("session.created")
            await play_call(phone, WORD, api_key=KEY, detect_dtmf="true", redact="pci")
            for socket in (asker, listener):
                await asyncio.wait_for(socket.until("dtmf.digit"), 20)
    (clear,), (masked,) = asker.of("dtmf.digit"), listener.of("dtmf.digit")
    assert (clear["digit"], masked) == ("1", clear | {"digit": "redacted"})


async def test_the_log_names_a_parameter_that_can_have_no_effect(phone):
    parameters = {"input_sample_rate": "16000", "reveal_match": "false"}
    await overhear(phone, play_call(phone, WORD, api_key=KEY, **parameters))
    assert "input_sample_rate is ignored" in phone.log
