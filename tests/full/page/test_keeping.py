"""The Live tab loses nobody's work, and says what it has done."""

import re

import numpy as np
import pytest
from playwright.async_api import expect

from macaw.protocol.events import CUT_SHORT
from tests.support.browser import button, finals
from tests.support.fake_session import FakeSession
from tests.support.page import (
    KEY,
    MARKUP,
    PAGE_TEST,
    Wire,
    downloaded,
    notice,
    open_options,
    overflow_px,
    start,
    stop,
)
from tests.support.relay import Relay

pytestmark = PAGE_TEST


@pytest.fixture
def faked(visit, keyed_server):
    async def started(others=(), **options):
        page, session = await visit(keyed_server.url, KEY, **options), FakeSession(others)
        await session.serve(page)
        await start(page)
        return page, session

    return started


async def test_a_reload_keeps_the_transcript_the_room_and_the_settings(faked):
    page, session = await faked(permissions=("microphone", "clipboard-read", "clipboard-write"))
    await page.get_by_label("Hot words").fill("Zyntrava")
    await page.get_by_label("Language").select_option("de")
    link = await page.get_by_label("Link to join").input_value()
    session.say("First.", 1000)
    session.say("And then", 5000, is_final=False)
    await expect(page.locator(".tentative")).to_have_text("And then")
    await page.reload()
    await expect(finals(page).locator(".text")).to_have_text(["First.", "And then"])
    for label, value in (("Link to join", link), ("Hot words", "Zyntrava"), ("Language", "de")):
        await expect(page.get_by_label(label, exact=True)).to_have_value(value)

    text = "[0:01] You: First.\n[0:05] You: And then [unfinished]\n"
    assert await downloaded(page, "Save text") == ("transcript.txt", text)
    await page.locator("#copy-turns").click()
    await expect(page.locator("#copy-turns")).to_have_text("Copied")
    assert await page.evaluate("navigator.clipboard.readText()") == text
    assert re.search(
        r"00:00:05,000 --> .*\nAnd then \[unfinished]", (await downloaded(page, "SRT"))[1]
    )
    assert (await downloaded(page, "VTT"))[1].startswith("WEBVTT")
    await button(page, "Clear").click()
    await expect(finals(page)).to_have_count(0)
    await page.keyboard.press("Enter")  # On “Undo”.
    await expect(finals(page)).to_have_count(2)


async def test_times_and_letters_go_on_through_a_stop_and_a_restart_which_are_explained(faked):
    page, session = await faked()
    session.say("One.", 60_000, speaker="A")
    await stop(page)
    await start(page)
    session.say("Two.", 1000, speaker="A")
    await session.restart()
    session.say("Three.", 9000, speaker="A")
    await expect(finals(page).locator(".time")).to_have_text(["1:00", "1:03", "1:11"])
    names = finals(page).locator(".speaker")
    await expect(names).to_have_text(["Speaker A", "Speaker B", "Speaker C"])
    remarks = [
        re.compile(f"^{cause}.*new letters") for cause in ("Started again", "The server rest")
    ]
    await expect(page.locator(".remark")).to_have_text(remarks)
    await button(page, "Speaker C").press("Enter")
    await page.keyboard.type("Ann\n")
    session.say("Four.", 12_000, speaker="A")
    await expect(names).to_have_text(["Speaker A", "Speaker B", "Ann", "Ann"])
    assert "Ann: Four." in (await downloaded(page, "SRT"))[1]


async def test_a_turn_that_was_cut_short_and_an_end_that_nobody_asked_for_are_marked(faked):
    page, session = await faked()
    session.say("My card is 4111", 1000, warnings=[vars(CUT_SHORT)])
    session.send("session.closed", reason="too_slow")
    await expect(notice(page)).to_contain_text("The server ended the session")
    assert (await downloaded(page, "Save text"))[1] == "[0:01] You: My card is 4111 [unfinished]\n"
    assert "4111 [unfinished]" in (await downloaded(page, "SRT"))[1]


async def test_a_long_name_in_large_type_keeps_its_letter_and_findings_are_shown(faked):
    name = "Wolfeschlegelsteinhausenbergerdorff"
    page, session = await faked([name], viewport={"width": 360, "height": 700})
    await page.evaluate("document.documentElement.style.fontSize = '24px'")
    entities = [{"type": "money", "text": "$3", "value": "3.00 USD"}]
    found = {"match": "a large tea", "slots": {"size": "large"}, "entities": entities}
    session.say("A large tea for $3.", 0, name, speaker="A", **found)
    chips = finals(page).locator(".chip:not(.latency)")
    await expect(chips).to_have_text(["Match: a large tea", "size: large", "Money: 3.00 USD"])
    for width in (360, 1400):
        await page.set_viewport_size({"width": width, "height": 700})
        letter = await finals(page).locator(".letter").bounding_box()
        whole = await finals(page).locator(".speaker").bounding_box()
        assert (
            whole["x"]
            < letter["x"]
            < letter["x"] + letter["width"]
            <= whole["x"] + whole["width"] + 1
        )
        assert await overflow_px(page) <= 0
    await page.get_by_text("How to read this").click()
    for term in ("amber", "30%", "Lock", "init", "hold"):
        await expect(page.locator("#legend dl")).to_contain_text(term)


async def test_a_list_that_is_refused_stays_in_its_field_until_it_is_mended(visit, keyed_server):
    page = await visit(keyed_server.url, KEY)
    await open_options(page)
    await start(page)
    answers = page.get_by_label("Expected answers")
    await answers.fill("yes, ???")
    await answers.press("Enter")
    await expect(notice(page)).to_contain_text("'???'")
    await page.get_by_label("Sensitivity").select_option("high")
    await expect(finals(page).first).to_be_visible()
    await expect(answers).to_have_value("yes, ???")
    await answers.fill("yes")
    await answers.press("Enter")
    await expect(notice(page)).to_have_count(0)

    await page.get_by_label("Hot words").fill(",".join(map(str, range(10_001))))
    await page.keyboard.press("Enter")
    await expect(notice(page)).to_contain_text("“Hot words”")
    await page.get_by_label("Tell speakers apart").check()
    await expect(notice(page)).to_contain_text("speaker.onnx")  # Or it could replace the next one.
    await page.get_by_label("Number of speakers").fill("1.5")
    await page.keyboard.press("Enter")
    await expect(notice(page)).to_contain_text("speakers must be a whole number from 1 to 100")
    assert not re.search("[a-z]_[a-z]", " ".join(await page.locator(".refusal").all_inner_texts()))


async def test_a_guest_adds_hot_words_and_is_told_what_the_room_replaced(visit, keyed_server):
    host = await visit(keyed_server.url, KEY)
    await host.get_by_label("Hot words").fill("Zyntrava")
    await host.get_by_label("Your name").fill("Ann")
    await start(host)
    guest = await visit(await host.get_by_label("Link to join").input_value(), KEY)
    await guest.get_by_label("Hot words").fill("Quillon")
    await guest.get_by_label("Sensitivity").select_option("low")
    await guest.get_by_label("Your name").fill("Bo")
    await start(guest, "Join and speak")
    for page in (host, guest):
        await expect(page.get_by_label("Hot words")).to_have_value("Zyntrava, Quillon")
        await expect(page.locator("#people li")).to_have_text(["Ann", "Bo"])
    await expect(notice(guest)).to_contain_text("replaced yours for “Sensitivity”")
    await expect(guest.get_by_label("Sensitivity")).to_have_value("normal")
    await button(guest, "Use mine for everyone").click()
    await expect(host.get_by_label("Sensitivity")).to_have_value("low")
    await stop(guest)
    await expect(host.locator("#people li")).to_have_text(["Ann"])


async def test_an_audience_that_came_first_reads_along_and_resets_nothing(visit, keyed_server):
    host = await visit(keyed_server.url, KEY)
    wire = Wire(host)
    await host.get_by_label("Sensitivity").select_option("high")
    await button(host, "Make a link for an audience").click()
    await expect(host.get_by_label("Link for an audience")).to_be_focused()
    await host.get_by_label("Show latecomers").check()
    link = await host.get_by_label("Link for an audience").input_value()
    assert "signs" not in link
    audience = await visit(link)
    await expect(audience.locator("#status")).to_contain_text("Waiting for the speaker")
    await start(host)
    await expect(audience.locator("#spoken")).to_contain_text(MARKUP)
    config = wire.last("session.configured")["config"]
    assert (config["vad_sensitivity"], config["recent_finals"]) == ("high", 10)


async def test_mute_sends_silence_and_the_files_tab_shows_the_microphone(visit, keyed_server):
    page = await visit(keyed_server.url, KEY)
    wire = Wire(page)
    await start(page)
    await page.get_by_role("tab", name="Files").click()
    await expect(page.locator("#state")).to_have_text("active")
    await button(page, "Microphone on").click()
    await button(page, "Mute").click()
    await expect(page.locator("#live-status")).to_contain_text("Muted")
    muted_at = len(wire.audio(0)) + 40_000
    while len(wire.audio(0)) < muted_at + 150_000:  # Longer than the microphone's own pause.
        await page.wait_for_timeout(100)
    assert not np.frombuffer(wire.audio(0)[muted_at:], np.int16).any()
    await button(page, "Unmute").click()
    await expect(page.locator("#state")).to_have_text("active")


async def test_stopping_while_the_server_is_away_says_so(visit, keyed_server):
    async with Relay(keyed_server.port) as relay:
        page = await visit(relay.url, KEY)
        await start(page)
    await button(page, "Stop").click()
    await expect(page.locator("#live-status")).to_contain_text("cannot be reached")
    await button(page, "Give up").click()
    await expect(button(page, "Start speaking")).to_be_visible()
