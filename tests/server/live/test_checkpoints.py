"""Checkpoints, and `session.continue`, as a client of its own making uses them."""

import pytest

from tests.support.clips import join, pcm16
from tests.support.live import open_socket

HOUR_MS = 3_600_000


async def test_silence_is_settled_too_and_only_who_asks_hears_of_it(server):
    data = pcm16(join("yes", 45))
    async with open_socket(server, checkpoints="true") as asking, open_socket(server) as usual:
        for socket in (asking, usual):
            await socket.say(data[:64_000])
            await socket.until("transcript.final")
            await socket.say(data[64_000:])
            await socket.finish()
    last = asking.of("session.checkpoint")[-1]["checkpoint"]
    assert len(data) - 8 * 32_000 < last["settled_bytes"] == 32 * last["start_ms"]["default"]
    assert not any("checkpoint" in message for message in usual.messages)
    assert usual.messages[-1]["received_bytes"] == len(data)


async def test_a_continued_clock_trips_no_timeout_and_cannot_drag_a_room_along(server):
    start = {"timestamp_ms": HOUR_MS, "start_ms": {"default": HOUR_MS}}
    async with open_socket(server, room="moved") as first:
        await first.command("session.continue", timestamp_ms="soon")
        assert "whole milliseconds" in (await first.until("error"))["message"]
        await first.command("session.continue", **start)
        await first.say(join(0.5, "yes", 1))
        onset_ms = (await first.until("transcript.final"))["start_ms"]
        assert onset_ms == pytest.approx(HOUR_MS + 500, abs=100)
        await first.command("session.continue", **start)
        assert "before any audio" in (await first.until("error"))["message"]
        async with open_socket(server, room="moved") as second:
            await second.command("session.continue", timestamp_ms=9 * HOUR_MS)
            continued = await second.until("session.continued")
    assert continued["timestamp_ms"] == pytest.approx(HOUR_MS, abs=5000)
    assert "hold" not in [event["state"] for event in first.of("session.state")]
