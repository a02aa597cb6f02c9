"""Small frames go in together where that delays no turn, and none is left behind."""

import asyncio
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from macaw.audio.codecs import InputFormat
from macaw.server.dialects.native import NativeDialect
from macaw.server.live.connection import Connection
from macaw.server.live.holding import MID_SPEECH, hold_for
from macaw.server.live.pace import Pace
from tests.support.clips import RATE, join
from tests.support.session import Call
from tests.support.workers import until

FRAME = bytes(640)


def held_at_ms(call, audio, is_crowded):
    times_ms = []
    for start in range(0, len(audio), RATE // 50):
        call.say(audio[start : start + RATE // 50])
        if hold_for(call.session, is_crowded) is MID_SPEECH:
            times_ms.append(call.session.clock_ms)
    return times_ms


def test_held_speech_never_hides_the_end_of_a_turn():
    call = Call()
    times_ms = held_at_ms(call, join(0.3, "order", 0.6, "yes", 0.6), is_crowded=True)
    ends_ms = [end.detected_at_ms for end in call.of("vad.speech_end")]
    assert len(ends_ms) == 2
    assert min(end - at for end in ends_ms for at in times_ms if at < end) > 1000 * sum(MID_SPEECH)


@pytest.mark.parametrize(
    ("is_crowded", "config"),
    [
        (False, {}),
        (True, {"min_silence_duration_ms": 100}),
        (True, {"commit_strategy": "semantic", "max_turn_silence_ms": 100}),
    ],
)
def test_speech_is_not_held_on_a_quiet_server_nor_for_a_hasty_caller(is_crowded, config):
    call = Call(**config)
    assert not held_at_ms(call, join(0.3, "order", 0.6), is_crowded)
    assert call.finals


@pytest.mark.parametrize("last", [[], [{"type": "websocket.disconnect", "code": 1000}]])
async def test_held_speech_goes_in_when_the_client_stops_or_leaves(last):
    messages = asyncio.Queue()
    for message in [*5 * [{"type": "websocket.receive", "bytes": FRAME}], *last]:
        messages.put_nowait(message)
    client = Mock(
        hold=MID_SPEECH,
        is_closed=False,
        received_bytes=0,
        received_commands=0,
        pace=Pace(),
        input=SimpleNamespace(format=InputFormat(), backlogged_streams=()),
        outbox=SimpleNamespace(dialect=NativeDialect(), is_congested=False),
    )
    connection = Connection(SimpleNamespace(receive=messages.get), Mock(), client)
    reading = asyncio.create_task(connection._read())
    await until(lambda: client.received_bytes == 5 * len(FRAME))
    reading.cancel()
    assert [call.args[0].data for call in client.handle.call_args_list] == [4 * FRAME, FRAME]
