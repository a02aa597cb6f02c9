"""A quick reply in a room, from a second socket, with and without the speaker lock."""

import asyncio
import re

import numpy as np
import pytest
from playwright.async_api import expect

from tests.support.browser import finals
from tests.support.clips import RATE, join, pcm16
from tests.support.live import open_socket
from tests.support.page import PAGE_TEST, Wire, start

pytestmark = PAGE_TEST

CHUNK_SAMPLES = RATE // 10


@pytest.fixture(scope="module")
def microphone():
    return join(30)


async def converse(server, room):
    """Two people on one socket: the second says "Yes" 0.3 s after the first has ended."""
    first = join(0.5, "order")
    voices = {"asker": join(first, 2.5), "replier": join(len(first) / RATE + 0.3, "yes", 2.5)}
    length = len(voices["asker"])
    stereo = np.stack([audio[:length] for audio in voices.values()], axis=1)
    async with open_socket(server, room=room) as socket:
        await socket.configure(input_channels=2, channel_participants=list(voices))
        for at in range(0, length, CHUNK_SAMPLES):
            await socket.say(pcm16(stereo[at : at + CHUNK_SAMPLES]))
            await asyncio.sleep(0.1)
        await socket.finish()


@pytest.mark.parametrize("is_locked", [False, True])
async def test_a_quick_reply_is_transcribed_or_else_shown_as_left_out(visit, server, is_locked):
    page = await visit(server.url)
    wire = Wire(page)
    await page.get_by_label("Language").select_option(label="English")
    await page.get_by_label("One speaker at a time").set_checked(is_locked)
    await start(page)
    room = (await page.get_by_label("Link to join").input_value()).rpartition("=")[2]
    while not any(event["type"] == "session.configured" for event in wire.events):
        await asyncio.sleep(0.05)
    await converse(server, room)

    await expect(finals(page).filter(has_text="asker")).to_have_count(1)
    reply = page.locator(".turn").filter(has_text="replier").locator(".text")
    await expect(reply).to_have_text(re.compile("^Not transcribed" if is_locked else "^yes", re.I))


async def test_the_page_links_to_the_api_reference(visit, server):
    page = await visit(server.url)
    link = page.get_by_role("link", name="API reference")
    assert await link.evaluate("(link) => link.href") == f"{server.url}/docs"
