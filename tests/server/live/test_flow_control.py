"""Reading ahead while a session is behind, and telling a caller from a file."""

import asyncio
import time

from macaw.server.live import connection
from macaw.server.live.counts import InputCounts
from macaw.session.core import Session
from tests.support.sessions import scripted_sessions
from tests.support.workers import until


async def test_reading_ahead_is_bounded_and_keeps_the_order_and_the_time_of_arrival(monkeypatch):
    monkeypatch.setattr(connection, "PACED_READ_AHEAD_BYTES", 50_000)
    frames, taken = [bytes([number]) * 10_000 for number in range(12)], []
    async with scripted_sessions() as sessions:
        line = await sessions.connect()
        monkeypatch.setattr(Session, "accepts_input", lambda *_: False)
        await line.feed(*frames)
        assert line.frames.qsize() == 6  # One waits for the session, and five are read ahead.
        read_s = time.time()
        await asyncio.sleep(0.01)
        monkeypatch.setattr(Session, "accepts_input", lambda *_: True)
        monkeypatch.setattr(Session, "handle", lambda _, __, *given: taken.append(given))
        await until(lambda: len(taken) == len(frames))
        assert [command.data for command, _ in taken] == frames
        assert [epoch_s <= read_s for _, epoch_s in taken] == 6 * [True] + 6 * [False]


def test_the_pace_tells_a_caller_from_a_file():
    def is_ahead_after(*steps):
        counts = InputCounts()
        for wait_s, audio_s in steps:
            counts.note_wait(wait_s)
            counts.note_audio(audio_s)
        return counts.is_ahead

    caller, file = [(0.02, 0.02)] * 150, [(0.001, 0.02)] * 3000
    assert not is_ahead_after(*caller, (0.8, 0.02), *[(0, 0.02)] * 40)
    assert not is_ahead_after((12, 10))
    assert is_ahead_after((3600, 0), *file)
    assert not is_ahead_after(*file, *caller)
