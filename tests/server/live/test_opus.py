"""Opus on Macaw's own protocol. The scripted engine's text is the number of samples in a turn."""

import pytest

from macaw.client import Client
from macaw.errors import MacawError
from tests.support.clips import join
from tests.support.encode import opus_packets, recorded_opus
from tests.support.live import open_socket, side_by_side, transcribe_live

SPEECH = join(0.5, "weather", 0.7, "fifty_five", 0.5)
WEBM, OGG = recorded_opus(SPEECH, "webm"), recorded_opus(SPEECH, "ogg")


def turns(finals):
    return [(final["text"], final["start_ms"], final["end_ms"]) for final in finals]


async def test_every_encoding_finds_the_turns_of_the_raw_audio(keyed_server):
    raw = turns((await transcribe_live(keyed_server, SPEECH, key="key")).finals)
    assert len(raw) == 2
    for encoding, messages in (
        ("webm_opus", [WEBM[:1], WEBM[1:777], WEBM[777:]]),
        ("ogg_opus", [OGG]),
        ("opus", opus_packets(OGG)),
    ):
        async with open_socket(keyed_server, "key") as socket:
            await socket.configure(input_encoding=encoding)
            for message in messages:
                await socket.connection.send(message)
            await socket.finish()
        assert socket.messages[-1]["received_bytes"] == sum(map(len, messages))
        bounds = [ms for turn in turns(socket.finals) for ms in turn[1:]]
        assert bounds == pytest.approx([ms for turn in raw for ms in turn[1:]], abs=70)


async def test_stereo_can_be_two_participants(keyed_server):
    data = recorded_opus(side_by_side(join(0.3, "yes", 0.5), join(1.5, "okay", 0.5)), "webm")
    socket = await transcribe_live(
        keyed_server,
        data,
        key="key",
        input_encoding="webm_opus",
        input_channels=2,
        channel_participants=["left", "right"],
        multi_speaker_filter={"name": "pass_through"},
    )
    assert [final["participant_id"] for final in socket.finals] == ["left", "right"]


async def test_a_resume_keeps_the_decoder_and_what_it_had_not_decoded(keyed_server):
    whole = await transcribe_live(keyed_server, WEBM, key="key", input_encoding="webm_opus")
    for sent_bytes in (len(WEBM) // 2, len(WEBM)):
        async with open_socket(keyed_server, "key") as broken:
            await broken.configure(input_encoding="webm_opus")
            await broken.connection.send(WEBM[:sent_bytes])
            last_seq = (await broken.until("vad.speech_start"))["seq"]
            query = {"resume_token": broken.messages[0]["resume_token"], "last_seq": last_seq}
            async with open_socket(keyed_server, "key", **query) as resumed:
                await resumed.say(
                    WEBM[(await resumed.until("session.resumed"))["received_bytes"] :]
                )
                await resumed.finish()
        assert turns(resumed.finals) == turns(whole.finals)


async def test_damage_closes_only_that_socket_after_the_finals_before_it(keyed_server):
    async with (
        open_socket(keyed_server, "key", room="opus") as other,
        open_socket(keyed_server, "key", room="opus") as socket,
    ):
        await socket.configure(input_encoding="webm_opus")
        await socket.connection.send(WEBM[: len(WEBM) // 4] + bytes(999))
        await socket.until("session.closed")
        assert await socket.close_code() == 1008
        await other.finish()
    error, closed = socket.messages[-2:]
    assert (error["code"], error["recoverable"]) == ("invalid_audio", False)
    assert "WebM stream is damaged" in error["message"]
    assert closed["reason"] == "invalid_audio"
    assert len(socket.finals) == 1
    assert (other.finals, other.of("error")) == (socket.finals, [])


async def test_the_python_client_says_that_opus_cannot_move_to_a_new_session(keyed_server):
    async with Client(keyed_server.url, "key").live(input_encoding="ogg_opus") as session:
        session.created = type(session.created)(**vars(session.created) | {"resume_token": "lost"})
        session._socket.transport.abort()
        with pytest.raises(MacawError, match="not Opus"):
            _ = [event async for event in session]
