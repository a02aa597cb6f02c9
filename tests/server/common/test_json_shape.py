"""JSON that would be slow to parse is refused unparsed, on every way in."""

import json

import httpx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from macaw.errors import InvalidInputError, TooLargeError
from macaw.server.common.json_shape import MAX_VALUES, parse_json
from macaw.server.dialects.twilio.messages import parse
from macaw.server.live.dialect import decode_audio_field, parse_message
from tests.support.deepgram import RAW, listen
from tests.support.live import b64, open_socket
from tests.support.uploads import bearer, error_of

NESTED = [[]] * MAX_VALUES


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(NESTED),
        json.dumps(["a"] * 200_000),
        json.dumps({str(number): 0 for number in range(MAX_VALUES + 1)}),
        json.dumps([10**4000] * 300),
        json.dumps("\n" * 2_000_001),
        "[0," * 30_000,
    ],
    ids=range(6),
)
def test_a_costly_shape_never_reaches_the_parser(monkeypatch, text):
    monkeypatch.setattr(json, "loads", None)
    with pytest.raises(TooLargeError, match="at most"):
        parse_json(text)


@settings(max_examples=30, deadline=None)
@given(st.text('\\",[{a', max_size=6))
def test_no_string_hides_values_or_counts_as_them(text):
    with pytest.raises(TooLargeError):
        parse_json(json.dumps([text, NESTED, text]))
    assert parse_json(json.dumps([text * 30_000, text])) == [text * 30_000, text]


def test_the_longest_lists_pass_in_their_longest_spelling():
    lists = {"hot_words": ["\u4e00," * 20] * 10_000, "expect": ["\u4e00" * 200] * 1000}
    message = {"type": "session.configure", **lists}
    assert parse_message(json.dumps(message, indent=8)) == message


def test_only_audio_may_be_long():
    audio = b"\xff" * (6 << 20)
    text = json.dumps({"type": "a", "audio": b64(audio) + "\r\n"}).replace("////////", "\\////////")
    assert decode_audio_field(parse_message(text)) == audio
    with pytest.raises(TooLargeError, match="only audio"):
        parse_message(text.replace("audio", "prompt"))


@pytest.mark.parametrize("audio", [None, 7, "abc", "ab*d", "abcé"])
def test_audio_must_be_base64(audio):
    with pytest.raises(InvalidInputError, match="base64"):
        decode_audio_field({"audio": audio})


@pytest.mark.parametrize("kind", [str, str.encode])
def test_twilios_messages_are_measured_too(kind):
    with pytest.raises(TooLargeError):
        parse(kind(json.dumps({"event": "mark", "mark": NESTED})))


async def test_a_socket_refuses_the_message_and_goes_on(keyed_server):
    async with open_socket(keyed_server, "key") as native, listen(keyed_server, **RAW) as deepgram:
        assert (await native.configure(unknown=NESTED))["code"] == "too_large"
        assert (await native.configure())["type"] == "session.configured"
        await deepgram.command("KeepAlive", unknown=NESTED)
        assert (await deepgram.until("Error"))["variant"] == "TOO_LARGE"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_json_route_answers_413(keyed_server, encoding):
    response = httpx.post(
        f"{keyed_server.url}/v1/realtime/client_secrets",
        content=json.dumps({'"': NESTED}).encode(encoding),
        headers={"content-type": "application/json", **bearer("key")},
    )
    assert "40,000 values" in error_of(response, 413)["message"]
