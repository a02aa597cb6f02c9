"""Speakers by voice, with the real speaker model."""

import re

import pytest
from playwright.async_api import expect

from tests.model_copies.speaker import TARGET as SPEAKER_MODEL
from tests.support.browser import finals
from tests.support.clips import join, wav
from tests.support.page import PAGE_TEST, Wire, downloaded, drop, open_options, start, stop
from tests.support.server import running_server

pytestmark = PAGE_TEST


@pytest.fixture(scope="module")
def microphone():
    """The first two sentences are one turn, in two voices. Without a gap between them, whether
    the change is found depends on where the frames fall, which a browser does not repeat."""
    return join(1.5, "weather", 0.14, "order", 1.0, "fifty_five", 120)


@pytest.fixture(scope="module")
def voices_server():
    with running_server(workers=1, speaker_model=SPEAKER_MODEL) as running:
        yield running


async def visit_with_voices(visit, server):
    page = await visit(server.url)
    await open_options(page)
    await page.get_by_label("Language").select_option("en")
    await page.get_by_label("Tell speakers apart by voice").press("Space")
    await page.get_by_label("Number of speakers").fill("2")
    return page


async def test_a_live_turn_in_two_voices_gets_a_row_for_each(visit, voices_server):
    page = await visit_with_voices(visit, voices_server)
    wire = Wire(page)
    await start(page)
    await finals(page).filter(has_text="meeting").wait_for()
    await stop(page)
    assert wire.last("session.configured")["config"]["speaker_count"] == 2
    for word, name in (("windy", "Speaker A"), ("coffee", "Speaker B"), ("meeting", "Speaker A")):
        await expect(finals(page).filter(has_text=word).locator(".speaker")).to_have_text(name)
    said = [event["text"] for event in wire.events if event["type"] == "transcript.final"]
    shown = await finals(page).locator(".text").all_text_contents()
    assert " ".join(shown).split() == " ".join(said).split()


async def test_a_files_voices_are_renamed_in_its_voice_tags(visit, voices_server):
    page = await visit_with_voices(visit, voices_server)
    await drop(page, "two.wav", wav(join("weather", 0.8, "order")))
    await page.locator("#words").get_by_role("button", name="Speaker B").click()
    await page.keyboard.type("R&D <lead>\n")
    vtt = (await downloaded(page, "VTT"))[1]
    assert re.findall("<v (.*?)>", vtt) == ["A", "R&amp;D &lt;lead&gt;"]
