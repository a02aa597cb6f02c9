import asyncio
from itertools import count
from types import SimpleNamespace

from macaw.server.live import inbox as inbox_module
from macaw.server.live.inbox import Inbox
from tests.support.workers import settle


async def test_reading_ahead_is_bounded_keeps_the_order_and_stops_the_clock(monkeypatch):
    clock = SimpleNamespace(now_s=0.0, monotonic=lambda: clock.now_s)
    monkeypatch.setattr(inbox_module, "time", clock)
    numbers, read = count(), []

    async def receive():
        await asyncio.sleep(0)
        clock.now_s += 1
        read.append(next(numbers))
        return {"type": "websocket.receive", "bytes": bytes([read[-1]]) * 10_000}

    inbox = Inbox(receive)
    inbox.read_ahead(50_000)
    await settle()
    assert len(read) == 5
    clock.now_s += 100
    arrivals = [await inbox.next() for _ in range(7)]
    inbox.read_ahead(50_000)
    arrivals += [await inbox.next() for _ in range(7)]
    inbox.close()
    assert [arrival.message["bytes"][0] for arrival in arrivals] == list(range(14))
    assert {arrival.waited_s for arrival in arrivals} == {1}
