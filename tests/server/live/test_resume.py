import time

import pytest

from tests.support.clips import join, pcm16
from tests.support.live import open_socket, transcribe_live
from tests.support.order import assert_protocol_order

DATA = pcm16(join(0.5, "order", 0.7, "train", 0.7, "weather", 0.5))
MID_WORD = 2 * 80_000 + 1


def turns(finals):
    return [(final["text"], final["start_ms"], final["end_ms"]) for final in finals]


@pytest.mark.parametrize("server_notices", [True, False])
async def test_a_socket_cut_in_mid_word_resumes_to_the_same_finals(server, server_notices):
    async with open_socket(server, language="en") as broken:
        token = (await broken.until("session.created"))["resume_token"]
        await broken.say(DATA[:MID_WORD])
        last_seq = (await broken.until("vad.speech_start"))["seq"]
        if server_notices:
            broken.cut()
        async with open_socket(server, resume_token=token, last_seq=last_seq) as resumed:
            received_bytes = (await resumed.until("session.resumed"))["received_bytes"]
            assert 0 < received_bytes <= MID_WORD
            resent_s = time.time()
            await resumed.say(DATA[received_bytes:])
            await resumed.finish()
    messages = broken.messages + resumed.messages
    assert [message["seq"] for message in messages] == list(range(1, len(messages) + 1))
    assert_protocol_order(messages)
    assert turns(resumed.finals) == turns((await transcribe_live(server, DATA)).finals)
    last_start = resumed.of("vad.speech_start")[-1]
    anchor_s = last_start["speech_start_time"] - last_start["timestamp_ms"] / 1000
    assert resent_s - 0.01 <= anchor_s + received_bytes / 32_000 <= time.time()


async def test_finals_lost_with_the_close_can_still_be_fetched(server):
    first = await transcribe_live(server, join("order"))
    token = first.messages[0]["resume_token"]
    async with open_socket(server, resume_token=token, last_seq=1) as again:
        await again.until("session.closed")
    assert again.messages == first.messages[1:]


async def test_fifty_dropped_sockets_leave_a_healthy_session_alone(server):
    expected = turns((await transcribe_live(server, DATA)).finals)
    async with open_socket(server, language="en") as healthy:
        step = len(DATA) // 50 + 1
        for start in range(0, len(DATA), step):
            await healthy.say(DATA[start : start + step])
            async with open_socket(server) as dropped:
                await dropped.say(DATA[:40_000])
                dropped.cut()
        assert turns((await healthy.finish()).finals) == expected
