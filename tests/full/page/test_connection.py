"""The page through lost connections, restarts, and a server that wants a key."""

import signal
from itertools import pairwise

import pytest
from playwright.async_api import expect

from tests.support.browser import button, finals
from tests.support.page import KEY, PAGE_TEST, Wire, give_key, notice, start, stop
from tests.support.relay import Relay
from tests.support.server import restartable_server

pytestmark = PAGE_TEST


async def test_a_lost_connection_resumes_with_every_sample_once(visit, keyed_server):
    async with Relay(keyed_server.port) as relay:
        page = await visit(relay.url, KEY)
        wire = Wire(page)
        await start(page)
        await expect(page.locator("#state")).to_have_text("active")
        relay.losing = True
        await page.get_by_label("Sensitivity").select_option("low")
        for _ in range(5):
            sent_bytes = len(wire.audio(0))
            while len(wire.audio(0)) == sent_bytes:
                await page.wait_for_timeout(20)
        async with page.expect_websocket() as resuming:
            relay.cut()
        await (await resuming.value).wait_for_event("framesent")
        await expect(page.locator("#live-status")).to_have_text("Listening")
        await stop(page)

    received_bytes = wire.last("session.resumed")["received_bytes"]
    lost = wire.audio(0)[received_bytes:]
    assert lost
    assert wire.audio(1).startswith(lost)
    config = wire.last("session.configured")["config"]
    assert config["vad_sensitivity"] == "low"
    sent_ms = (received_bytes + len(wire.audio(1))) / 2 / config["input_sample_rate"] * 1000
    assert wire.last("session.closed")["total_duration_ms"] == pytest.approx(sent_ms, abs=1)
    await expect(notice(page)).to_have_count(0)


@pytest.mark.parametrize("blow", [signal.SIGTERM, signal.SIGKILL])
async def test_a_restart_of_the_server_loses_no_audio_and_doubles_no_turn(visit, tmp_path, blow):
    with restartable_server(tmp_path) as (server, restart):
        page = await visit(server.url)
        wire = Wire(page)
        await start(page)
        await page.get_by_label("Sensitivity").select_option("high")
        await expect(finals(page)).not_to_have_count(0)
        await expect(page.locator("#state")).to_have_text("active")
        await restart(blow)
        await expect(page.locator("#live-status")).to_contain_text("Connection lost")
        await expect(page.locator("#live-status")).to_have_text("Listening")
        await stop(page)
        await expect(notice(page)).to_have_count(0)
        shown = await finals(page).locator(".text").all_text_contents()

    handover = wire.events.index(wire.last("session.continued"))
    checkpoint = [e["checkpoint"] for e in wire.events[:handover] if "checkpoint" in e][-1]
    unsettled = wire.audio(0)[checkpoint["settled_bytes"] :]
    assert unsettled
    assert wire.audio(-1).startswith(unsettled)
    config = wire.last("session.configured")["config"]
    assert config["vad_sensitivity"] == "high"
    sent_ms = (
        (checkpoint["settled_bytes"] + len(wire.audio(-1))) * 500 / config["input_sample_rate"]
    )
    assert wire.last("session.closed")["total_duration_ms"] == pytest.approx(sent_ms, abs=2)
    turns = [
        e for e in wire.events if e["type"] == "transcript.final" and e["reason"] != "shutdown"
    ]
    assert shown == [turn["text"] for turn in turns]
    assert all(a["end_ms"] <= b["start_ms"] for a, b in pairwise(turns))


async def test_a_server_that_stays_away_is_explained(visit, keyed_server):
    async with Relay(keyed_server.port) as relay:
        page = await visit(relay.url, KEY)
        await page.clock.install()
        await start(page)
    await expect(page.locator("#live-status")).to_contain_text("Connection lost")
    await page.clock.fast_forward(31_000)
    await expect(notice(page)).to_contain_text("could not be resumed")
    await button(page, "Start speaking").click()
    await expect(notice(page)).to_contain_text("cannot be reached")


async def test_a_key_is_asked_for_until_it_is_right_and_then_kept(visit, keyed_server):
    page = await visit(keyed_server.url)
    await expect(page.get_by_label("API key")).to_be_focused()
    await page.keyboard.press("Escape")
    await expect(notice(page)).to_contain_text("needs an API key")
    await button(page, "Start speaking").click()
    await give_key(page, "wrong ключ")
    await expect(page.get_by_role("dialog")).to_contain_text("did not accept")
    await give_key(page, KEY)
    await expect(page.locator("#live-status")).to_have_text("Listening")
    await page.reload()
    await expect(page.get_by_label("Model")).to_have_value("scripted")
