import asyncio

import pytest

from tests.support.clips import CLIPS, RATE, join, words
from tests.support.live import encode, open_socket, says, side_by_side, transcribe_live

OPEN = {"name": "pass_through"}
OVERLAP = side_by_side(join(0.5, "order", "weather", 2), join(1.5, "train"))
FIRST = f"{CLIPS['order'].text} {CLIPS['weather'].text}"


def text_of(socket, name):
    return " ".join(final["text"] for final in socket.finals if final["participant_id"] == name)


def assert_heard(socket, speaker_filter):
    assert says(text_of(socket, "first"), FIRST)
    if speaker_filter:
        assert says(text_of(socket, "second"), CLIPS["train"].text)
        assert not socket.of("speaker.locked")
    else:
        assert text_of(socket, "second") == ""
        assert [event["participant_id"] for event in socket.of("speaker.locked")] == ["first"]
        assert [event["reason"] for event in socket.of("speaker.released")] == ["silence"]


@pytest.mark.parametrize("speaker_filter", [None, OPEN])
async def test_one_channel_a_participant(server, speaker_filter):
    socket = await transcribe_live(
        server,
        encode(OVERLAP, "mulaw", 8000),
        chunk_bytes=321,
        input_encoding="mulaw",
        input_sample_rate=8000,
        input_channels=2,
        channel_participants=["first", "second"],
        multi_speaker_filter=speaker_filter,
    )
    assert_heard(socket, speaker_filter)


@pytest.mark.parametrize("speaker_filter", [None, OPEN])
async def test_named_audio_on_one_socket(server, speaker_filter):
    async with open_socket(server, language="en") as socket:
        await socket.configure(multi_speaker_filter=speaker_filter)
        for start in range(0, len(OVERLAP), RATE // 10):
            for name, audio in zip(("first", "second"), OVERLAP.T, strict=True):
                await socket.say(audio[start : start + RATE // 10], name)
        assert_heard(await socket.finish(), speaker_filter)


async def test_sockets_in_a_room_share_the_lock_and_the_events(server):
    async with (
        open_socket(server, room="shared", participant_id="first", language="en") as first,
        open_socket(server, room="shared", participant_id="second") as second,
    ):
        await second.configure(input_sample_rate=8000)
        await asyncio.gather(
            first.say(OVERLAP[:, 0], pause_s=0.02),
            second.say(encode(OVERLAP[:, 1], rate=8000), chunk_bytes=1600, pause_s=0.02),
        )
        assert_heard(await first.finish(), None)
        assert (await second.finish()).finals == first.finals
    assert first.messages[0]["session_id"] == second.messages[0]["session_id"]


@pytest.mark.parametrize("how", ["close", "cut"])
async def test_a_disconnect_frees_the_lock_and_the_room_still_gets_the_words(server, how):
    async with open_socket(server, room=how, language="en") as stayer:
        async with open_socket(server, room=how) as leaver:
            await leaver.say(join("order"))
            await leaver.configure()
            assert (await stayer.until("speaker.locked"))["participant_id"] == "participant-2"
            if how == "cut":
                leaver.cut()
        assert (await stayer.until("speaker.released"))["reason"] == "disconnect"
        await stayer.say(join(1.5, "train"), pause_s=0.04)
        while not text_of(stayer, "participant-2"):
            await stayer.until("transcript.final")
        await stayer.finish()
    assert says(text_of(stayer, "participant-2"), CLIPS["order"].text)
    assert says(text_of(stayer, "default"), CLIPS["train"].text)


async def test_leaving_finalises_speech(server):
    async with open_socket(server, language="en") as socket:
        await socket.say(join("order"), "guest")
        await socket.command("participant.leave", participant_id="guest")
        final = await socket.until("transcript.final")
    assert (final["participant_id"], words(final["text"])[-1]) == ("guest", "coffee")


async def test_a_name_is_refused_while_in_use_and_free_once_its_socket_broke(server):
    place = {"room": "names", "participant_id": "guest"}
    async with open_socket(server, room="names") as host, open_socket(server, **place) as first:
        async with open_socket(server, **place) as twin:
            assert (await twin.until("error"))["code"] == "participant_taken"
        await first.say(join("yes"))
        await host.until("speaker.locked")
        first.cut()
        await host.until("speaker.released")
        async with open_socket(server, **place) as again:
            assert (await again.until("session.created", "error"))["participant_id"] == "guest"


async def test_a_room_stays_whole_when_its_only_member_reloads(server):
    place = {"room": "reload", "participant_id": "first"}
    async with open_socket(server, **place) as before:
        await before.connection.close(1001)
    await asyncio.sleep(0.5)
    async with open_socket(server, **place) as after:
        session_id = (await after.until("session.created"))["session_id"]
        async with open_socket(server, room="reload") as guest:
            assert (await guest.until("session.created"))["session_id"] == session_id
