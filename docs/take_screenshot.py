"""Takes docs/page.png: a browser plays two synthetic voices to a real server.

Run `python -m docs.take_screenshot` on a quiet machine, since the picture shows real latencies.
"""

import asyncio
from pathlib import Path

from playwright.async_api import expect

from tests.model_copies.speaker import TARGET as SPEAKER_MODEL
from tests.support.browser import button, chromium, finals
from tests.support.clips import CLIPS, RATE, join
from tests.support.server import running_server

PICTURE = Path(__file__).with_name("page.png")
STORY = CLIPS["story"].audio
HESITATION = int(1.55 * RATE)
HESITANT_STORY = join(STORY[:HESITATION], 0.55, STORY[HESITATION : int(2.85 * RATE)])
# The long pause leaves time to ask for digits.
AUDIO = join(1.5, "weather", 1.2, "order", 1.2, HESITANT_STORY, 4.5, "sixes", 60)


async def take(url):
    async with chromium(AUDIO) as browser:
        page = await browser.new_page(
            permissions=["microphone"],
            viewport={"width": 1280, "height": 880},
            device_scale_factor=1.25,
        )
        await page.goto(url)
        await page.get_by_label("Language").select_option("en")
        await page.get_by_text("More options").click()
        await page.get_by_label("A turn ends").select_option("semantic")
        await page.get_by_label("Tell speakers apart by voice").check()
        await button(page, "Start speaking").click()
        await page.mouse.move(0, 0)
        await page.locator(".turn", has_text="river").wait_for(timeout=60_000)
        await page.get_by_label("Expected answers").fill("digits")
        await page.get_by_label("Expected answers").blur()
        await expect(finals(page).locator(".match")).to_be_visible(timeout=60_000)
        await page.get_by_text("More options").click()
        await page.evaluate("scrollTo(0, 0)")
        await page.wait_for_timeout(1200)  # Room on the timeline for the last pause's label.
        await page.screenshot(path=PICTURE)


if __name__ == "__main__":
    with running_server(speaker_model=SPEAKER_MODEL) as server:
        asyncio.run(take(server.url))
