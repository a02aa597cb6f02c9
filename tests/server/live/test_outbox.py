"""A room's listeners cost little, and one that never reads cannot grow the gateway."""

import json

from macaw.server.live import outbox
from macaw.session.client_input import LISTENER
from tests.support.sessions import scripted_sessions
from tests.support.workers import until

HOT_WORDS = [f"product{number}" for number in range(10_000)]


def command(kind, **fields):
    return json.dumps({"type": kind, **fields})


async def room_of(sessions, listener_count):
    speaker = await sessions.connect(room="a")
    join = {"room": "a", "participant_ids": (LISTENER,)}
    return speaker, [await sessions.connect(**join) for _ in range(listener_count)]


async def test_a_long_list_is_serialised_once_for_the_whole_room(monkeypatch):
    async with scripted_sessions() as sessions:
        speaker, listeners = await room_of(sessions, 5)
        await listeners[0].feed(command("session.configure", input_sample_rate=8000))
        texts, dumps = [], outbox._json
        monkeypatch.setattr(outbox, "_json", lambda value: texts.append(dumps(value)) or texts[-1])
        await speaker.feed(command("session.configure", hot_words=HOT_WORDS))
    assert sum("product9999" in text for text in texts) == 1
    assert listeners[-1].texts[-1] is listeners[-2].texts[-1]
    configs = [line.of("session.configured")[-1]["config"] for line in listeners]
    assert [config["hot_words"] for config in configs] == 5 * [HOT_WORDS]
    assert [config["input_sample_rate"] for config in configs] == [8000, *4 * [16_000]]


async def test_a_listener_that_is_behind_skips_to_the_last_configuration():
    async with scripted_sessions() as sessions:
        speaker, (listener,) = await room_of(sessions, 1)
        listener.is_reading.clear()
        await speaker.feed(command("session.configure", hot_words=HOT_WORDS))
        for number in range(20):
            await speaker.feed(command("session.configure", prompt=str(number)))
        listener.is_reading.set()
        await listener.feed()
    assert len(speaker.of("session.configured")) == 21
    assert len(seen := listener.of("session.configured")) < 12
    assert seen[-1]["config"]["prompt"] == "19"


async def test_a_listener_that_falls_far_behind_is_closed_and_the_room_goes_on(monkeypatch):
    monkeypatch.setattr(outbox, "CONGESTED_MESSAGES", 2)
    async with scripted_sessions() as sessions:
        speaker, (listener,) = await room_of(sessions, 1)
        listener.is_reading.clear()
        for _ in range(50):
            await speaker.feed(command("input_audio_buffer.commit"))
        await until(lambda: len(speaker.client.driver.outboxes) == 1)
        listener.is_reading.set()
        await listener.feed()
        assert len(speaker.of("transcript.final")) == 50
    assert len(listener.texts) < 40
    assert json.loads(listener.texts[-1])["code"] == listener.close_reason == "too_slow"
