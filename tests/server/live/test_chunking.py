"""Small frames go in together where that delays no turn, and none is left behind."""

import json

import pytest

from macaw.server.live.chunking import BEHIND, MID_SPEECH, batching_for
from macaw.server.live.client import STALE_BATCH_S
from macaw.server.live.transport import Disconnected
from macaw.workers.scheduling.crowding import Crowding
from tests.support.clips import RATE, join
from tests.support.live import b64
from tests.support.session import Call
from tests.support.sessions import scripted_sessions
from tests.support.workers import until

FRAME = bytes(640)


def batched_at_ms(call, audio, crowding):
    times_ms = []
    for start in range(0, len(audio), RATE // 50):
        call.say(audio[start : start + RATE // 50])
        if batching_for(call.session, crowding) is MID_SPEECH:
            times_ms.append(call.session.clock_ms)
    return times_ms


def test_batched_speech_never_hides_the_end_of_a_turn():
    call = Call()
    times_ms = batched_at_ms(call, join(0.3, "order", 0.6, "yes", 0.6), Crowding.BUSY)
    ends_ms = [end.detected_at_ms for end in call.of("vad.speech_end")]
    assert len(ends_ms) == 2
    assert min(end - at for end in ends_ms for at in times_ms if at < end) > 1000 * sum(MID_SPEECH)


@pytest.mark.parametrize(
    ("crowding", "config"),
    [
        (Crowding.NONE, {}),
        (Crowding.BUSY, {"min_silence_duration_ms": 100}),
        (Crowding.BUSY, {"commit_strategy": "semantic", "max_turn_silence_ms": 100}),
    ],
)
def test_speech_is_not_batched_on_a_quiet_server_nor_for_a_hasty_caller(crowding, config):
    call = Call(**config)
    assert not batched_at_ms(call, join(0.3, "order", 0.6), crowding)
    assert call.finals


def test_a_server_that_is_behind_batches_pauses_too_but_not_a_room():
    call = Call()
    call.say(join(0.3, "order", 0.2))
    assert batching_for(call.session, Crowding.BUSY) is None
    assert batching_for(call.session, Crowding.BEHIND) is BEHIND
    assert BEHIND.read_interval_s < STALE_BATCH_S  # Or the batch would go in before it is full.
    call.say(join(0.1), "other")
    assert batching_for(call.session, Crowding.BEHIND) is None


async def received_bytes_at_resume(sessions, line):
    token = line.of("session.created")[0]["resume_token"]
    resumed = await sessions.connect(resume_token=token, last_seq=1)
    return resumed.of("session.resumed")[0]["received_bytes"]


async def test_a_batch_goes_in_when_the_socket_breaks():
    async with scripted_sessions() as sessions:
        line = await sessions.connect()
        await line.feed(bytes(32_000), FRAME, FRAME)
        assert line.counts.received_bytes == 32_000
        await line.feed(Disconnected(on_purpose=False))
        assert await received_bytes_at_resume(sessions, line) == 32_000 + 2 * len(FRAME)


async def test_a_batch_goes_in_when_the_client_stops_sending():
    async with scripted_sessions() as sessions:
        line = await sessions.connect()
        await line.feed(bytes(32_000), FRAME)
        assert line.counts.received_bytes == 32_000
        await until(lambda: line.counts.received_bytes == 32_000 + len(FRAME))


async def test_the_whole_of_a_refused_message_counts_as_received():
    audio = {"type": "participant.audio", "participant_id": "", "audio": b64(bytes(300_000))}
    async with scripted_sessions() as sessions:
        line = await sessions.connect()
        await line.feed(json.dumps(audio))
        assert len(line.of("error")) == 1
        assert await received_bytes_at_resume(sessions, line) == 300_000
