"""Takes docs/page.png: two browsers share a room on a real server, and play the synthetic clips.

Run `python -m docs.take_screenshot` on a quiet machine, since the picture shows real latencies.
"""

import asyncio
from pathlib import Path

from playwright.async_api import expect

from tests.support.browser import button, chromium, finals
from tests.support.clips import join
from tests.support.server import running_server

PICTURE = Path(__file__).with_name("page.png")
# The pauses, in seconds, leave time for the speaker lock to change hands.
HOST_AUDIO = join(2, "weather", 8.5, "fifty_five", 0.9, "story", 60)
GUEST_AUDIO = join(6, "order", 60)


async def take(url):
    async with chromium(HOST_AUDIO) as one, chromium(GUEST_AUDIO) as other:
        host = await one.new_page(
            permissions=["microphone"],
            viewport={"width": 1280, "height": 760},
            device_scale_factor=1.25,
        )
        guest = await other.new_page(permissions=["microphone"])
        await host.goto(url)
        await guest.goto(await host.get_by_label("Link to join").input_value())
        await host.get_by_label("Your name").fill("Host")
        await guest.get_by_label("Your name").fill("Guest")
        await host.get_by_label("Language").select_option("en")
        await button(host, "Start speaking").click()
        await expect(button(host, "Stop")).to_be_visible(timeout=60_000)
        await button(guest, "Join and speak").click()
        await host.mouse.move(0, 0)
        await expect(finals(host)).to_have_count(3, timeout=60_000)
        await host.locator(".turn", has_text="watched").wait_for(timeout=60_000)
        await host.screenshot(path=PICTURE)


if __name__ == "__main__":
    with running_server() as server:
        asyncio.run(take(server.url))
