"""The caption screen, in a real browser."""

import httpx
from playwright.async_api import expect

from tests.support.clips import join
from tests.support.live import open_socket
from tests.support.page import KEY, MARKUP, PAGE_TEST
from tests.support.relay import Relay

pytestmark = PAGE_TEST

# Shows each text as a partial of one turn, and gives where the turn's first line then is.
FIRST_LINE_TOPS = """async (texts) => {
    const { showTurn } = await import("./web/captions-roll.js");
    return texts.map((text) => {
        showTurn({ participant_id: "a", text }, "", false);
        document.getAnimations().forEach((animation) => animation.finish());
        return document.querySelector("#roll p:last-child").getBoundingClientRect().top;
    });
}"""
MANY_TURNS = """async () => {
    const { showTurn } = await import("./web/captions-roll.js");
    for (let turn = 0; turn < 300; turn++) {
        showTurn({ participant_id: "a", text: `turn ${turn}` }, "", true);
    }
}"""


def link(server, url, room):
    reply = httpx.post(
        f"{server.url}/v1/realtime/client_secrets",
        params={"room": room, "view_only": True},
        headers={"authorization": f"Bearer {KEY}"},
    )
    return f"{url}/captions#room={room}&secret={reply.json()['value']}"


async def say(speaker):
    await speaker.say(join("yes", 0.6))
    await speaker.until("transcript.final")


async def test_it_follows_a_room_through_a_stop_and_a_broken_connection(visit, keyed_server):
    async with Relay(keyed_server.port) as relay:
        page = await visit(link(keyed_server, relay.url, "hall"), permissions=())
        status, spoken = page.get_by_role("status"), page.get_by_role("log").locator("p")
        await expect(status).to_have_text("Waiting for the speaker.")
        async with open_socket(keyed_server, KEY, room="hall") as speaker:
            await say(speaker)
            await expect(status).to_have_text("")
            await speaker.finish()
        await expect(status).to_have_text("Waiting for the speaker.")
        async with open_socket(keyed_server, KEY, room="hall") as speaker:
            await speaker.configure(recent_finals=5)
            await say(speaker)
            await expect(spoken).to_have_count(2)
            relay.refusing = True
            relay.cut()
            await expect(status).to_contain_text("Reconnecting")
            await say(speaker)
            relay.refusing = False
            await expect(spoken).to_have_text([MARKUP] * 3)
            await expect(page.locator("#roll p")).to_have_text([MARKUP] * 3)


async def test_lines_only_roll_upwards_and_old_ones_are_let_go(visit, keyed_server):
    address = link(keyed_server, keyed_server.url, "roll") + "&lines=2"
    page = await visit(address, viewport={"width": 390, "height": 700})
    counts = [1, 6, 12, 9, 13, 20, 17, 30]
    tops = await page.evaluate(FIRST_LINE_TOPS, ["word " * count for count in counts])
    assert tops == sorted(tops, reverse=True)
    assert tops[-1] < tops[0]
    await page.evaluate(MANY_TURNS)
    await expect(page.locator("#roll p").last).to_be_in_viewport(ratio=0.9)
    assert await page.locator("#roll p").count() < 60


async def test_the_look_is_kept_in_the_address(visit, keyed_server):
    page = await visit(link(keyed_server, keyed_server.url, "look"))
    screen = page.locator("#screen")
    usual = await screen.evaluate("(node) => parseFloat(getComputedStyle(node).fontSize)")
    for label, value in {"Size": "huge", "Contrast": "yellow", "Background": "transparent"}.items():
        await page.get_by_label(label).select_option(value)
    await page.reload()
    await expect(screen).to_have_css("font-size", f"{2 * usual:g}px")
    await expect(screen).to_have_css("color", "rgb(255, 233, 74)")
    await expect(page.locator("body")).to_have_css("background-color", "rgba(0, 0, 0, 0)")


async def test_a_wrong_link_says_so(visit, keyed_server):
    for fragment, words in {"": "names no room", "#room=a&secret=ek_x": "does not accept"}.items():
        page = await visit(f"{keyed_server.url}/captions{fragment}")
        await expect(page.get_by_role("status")).to_contain_text(words)
