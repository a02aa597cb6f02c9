"""A call that outlives its server. The scripted engine's text is the number of samples it got."""

import asyncio
from dataclasses import asdict

import pytest

from macaw.client import Client, FinalTranscript, SessionResumed
from tests.support.clips import join, pcm16
from tests.support.order import assert_protocol_order
from tests.support.server import restartable_server

TURNS = join(0.5, *["order", 0.8, "weather", 0.8, "train", 0.8] * 4)
SLOW = "sleep 0.1"


async def plain(session):
    await session.send(pcm16(TURNS))


async def call(url, send, two_finals=None):
    async def send_all():
        await send(session)
        await session.close()

    events = []
    async with Client(url).live(vad_sensitivity="high", word_timestamps=True) as session:
        sending = asyncio.create_task(send_all())
        async for event in session:
            events.append(event)
            if two_finals and len(finals_of(events)) == 2:
                two_finals.set()
        await sending
    return events


def finals_of(events):
    finals = [event for event in events if isinstance(event, FinalTranscript)]
    return sorted(finals, key=lambda final: (final.participant_id, final.start_ms))


def assert_same_turns(events, in_peace):
    assert_protocol_order([{"type": e.type, "seq": n, **asdict(e)} for n, e in enumerate(events)])
    assert len(finals_of(events)) == len(finals_of(in_peace)) >= 10
    for final, expected in zip(finals_of(events), finals_of(in_peace), strict=True):
        assert (final.participant_id, final.reason) == (expected.participant_id, expected.reason)
        assert final.words
        # VAD starts afresh in the new session, so a bound may move by a few frames.
        assert (final.start_ms, final.end_ms, int(final.text) / 16) == pytest.approx(
            (expected.start_ms, expected.end_ms, int(expected.text) / 16), abs=130
        ), (final, expected)
    assert events[-1].segments_transcribed == in_peace[-1].segments_transcribed
    assert events[-1].total_duration_ms == pytest.approx(in_peace[-1].total_duration_ms, abs=2)


async def check_calls_go_on(tmp_path, blow, senders):
    with restartable_server(tmp_path, SLOW, workers=2) as (server, restart):
        in_peace = await asyncio.gather(*(call(server.url, send) for send in senders))
        marks = [asyncio.Event() for _ in senders]
        calls = asyncio.gather(
            *(call(server.url, *each) for each in zip(senders, marks, strict=True))
        )
        for mark in marks:
            await mark.wait()
        await restart(blow)
        for events, expected in zip(await calls, in_peace, strict=True):
            assert sum(isinstance(event, SessionResumed) for event in events) == 1
            assert_same_turns(events, expected)
