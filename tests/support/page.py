"""Ways to use the web page, and to see what it did."""

import json
from pathlib import Path

import pytest
from playwright.async_api import expect

from tests.support.browser import button

TIMEOUT_MS = 30_000
KEY = "a/key=(with)+signs"
MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
PAGE_TEST = [pytest.mark.full, pytest.mark.asyncio(loop_scope="module")]

expect.set_options(timeout=TIMEOUT_MS)


async def give_key(page, key):
    await page.get_by_label("API key").fill(key)
    await page.keyboard.press("Enter")


async def start(page, label="Start speaking"):
    await button(page, label).click()
    await expect(page.locator("#live-status")).to_have_text("Listening")


async def drop(page, name, content):
    transfer = await page.evaluate_handle(
        """([name, hex]) => {
            const transfer = new DataTransfer();
            const bytes = Uint8Array.from(hex.match(/../g), (pair) => parseInt(pair, 16));
            transfer.items.add(new File([bytes], name));
            return transfer;
        }""",
        [name, content.hex()],
    )
    await page.dispatch_event("main", "drop", {"dataTransfer": transfer})


async def downloaded(page, label):
    async with page.expect_download() as waiting:
        await button(page, label).click()
    download = await waiting.value
    return download.suggested_filename, Path(await download.path()).read_text(encoding="utf-8")


class Wire:
    """What each of a page's sockets sent and received."""

    def __init__(self, page):
        self.urls, self.sent, self.events = [], [], []
        page.on("websocket", self._watch)

    def _watch(self, socket):
        frames = []
        self.urls.append(socket.url)
        self.sent.append(frames)
        socket.on("framesent", lambda frame: frames.append(frame))
        socket.on("framereceived", lambda text: self.events.append(json.loads(text)))

    def last(self, kind):
        return [event for event in self.events if event["type"] == kind][-1]

    def audio(self, socket_index):
        return b"".join(frame for frame in self.sent[socket_index] if isinstance(frame, bytes))


def notice(page):
    return page.locator("#notice:visible")


def made_by_markup(page):
    """The elements that `MARKUP` would become. The legend has bold words of its own."""
    return page.locator("main img, main b:not(#legend b), #notice img, #notice b")


async def wait_until_painted(page, *lanes):
    """Until each of these lanes of the timeline holds more than its background."""
    await page.wait_for_function(
        """(lanes) => lanes.every((lane) => {
            const canvas = document.querySelector("#timeline");
            const y = {level: 24, speech: 69, lock: 97, state: 125}[lane];
            const row = canvas.getContext("2d").getImageData(64, y, canvas.width - 72, 1);
            return new Set(new Uint32Array(row.data.buffer)).size > 1;
        })""",
        arg=lanes,
    )


async def stop(page):
    await button(page, "Stop").click()
    await expect(button(page, "Start speaking")).to_be_visible()


async def open_options(page):
    await expect(page.get_by_label("Model")).not_to_have_value("")
    await page.get_by_text("More options").click()


async def load_hot_words(page, name, content):
    async with page.expect_file_chooser() as choosing:
        await button(page, "Load hot words from a file").press("Enter")
    await (await choosing.value).set_files(
        {"name": name, "mimeType": "text/plain", "buffer": content}
    )


async def overflow_px(page):
    return await page.evaluate("document.documentElement.scrollWidth - innerWidth")


def lines(page):
    return page.locator("#words .text")


async def press(page, *keys):
    for key in keys:
        await page.keyboard.press(key)


async def saved(page):
    await expect(page.locator("#save-state")).to_have_text("Saved")
