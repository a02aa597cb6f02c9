"""The Live tab: turns, rooms, expected answers and pauses."""

import re

from playwright.async_api import expect

from tests.support.browser import button, finals
from tests.support.page import (
    KEY,
    MARKUP,
    PAGE_TEST,
    Wire,
    downloaded,
    made_by_markup,
    notice,
    press,
    start,
    stop,
    wait_until_painted,
)

pytestmark = PAGE_TEST

RECORD_CANVAS_TEXT = """() => {
    const {fillText} = CanvasRenderingContext2D.prototype;
    window.drawn = new Set();
    CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
        drawn.add(text);
        fillText.call(this, text, ...place);
    };
}"""


async def test_speech_becomes_a_final_and_settings_change_in_mid_session(visit, server):
    page = await visit(server.url)
    wire = Wire(page)
    await start(page)
    heard = finals(page).filter(has_text=re.compile("cold and windy", re.I)).first
    await expect(heard.locator(".speaker")).to_have_text("You")
    await expect(heard.locator(".chip")).to_have_text(re.compile(r"^[1-9][\d.]* m?s$"))
    await wait_until_painted(page, "level", "speech", "state")

    await page.get_by_label("Language").select_option(label="English")
    await page.get_by_label("Sensitivity").select_option("high")
    await page.get_by_label("Hot words").fill("Zyntrava, New York")
    await stop(page)

    config = wire.last("session.configured")["config"]
    assert (config["language"], config["vad_sensitivity"]) == ("en", "high")
    assert config["hot_words"] == ["Zyntrava", "New York"]
    assert wire.events[-1]["type"] == "session.closed"
    await expect(notice(page)).to_have_count(0)
    _, text = await downloaded(page, "Save text")
    assert re.search(r"^\[\d+:\d\d\] You: .*cold and windy", text, re.I | re.M)


async def test_a_link_joins_the_room_and_markup_stays_text(visit, keyed_server):
    host = await visit(keyed_server.url, KEY)
    wire = Wire(host)
    await host.get_by_label("Your name").fill(MARKUP)
    await host.get_by_label("Sensitivity").select_option("high")
    await start(host)
    await expect(host.locator(".turn[aria-busy=true] .text").first).to_have_text(MARKUP)
    await expect(finals(host).first.locator(".text")).to_have_text(MARKUP)
    await expect(finals(host).first.locator(".speaker")).to_have_text(MARKUP)
    link = await host.get_by_label("Link to join").input_value()
    assert re.fullmatch(re.escape(keyed_server.url) + "/#room=[0-9a-f]{24}", link)
    assert "signs" not in wire.urls[0]

    guest = await visit(link, KEY)
    await guest.get_by_label("Your name").fill(MARKUP)
    await button(guest, "Join and speak").click()
    await expect(notice(guest)).to_contain_text(f"{MARKUP}' is already on another socket")
    await guest.get_by_label("Your name").fill("Guest")
    await start(guest)
    await expect(guest.get_by_label("Sensitivity")).to_have_value("high")
    await guest.get_by_label("Hot words").fill(",".join(map(str, range(10_001))))
    await guest.keyboard.press("Enter")
    await expect(notice(guest)).to_contain_text("the limit is")
    await expect(guest.get_by_label("Hot words")).to_have_value(re.compile(",10000$"))
    await guest.get_by_label("Model").select_option("echo")
    await expect(host.get_by_label("Model")).to_have_value("echo")
    await guest.get_by_label("One speaker at a time").check()
    await expect(host.get_by_label("One speaker at a time")).to_be_checked()
    await guest.locator("#lock").wait_for()
    await expect(finals(guest).first).to_be_visible()
    await wait_until_painted(guest, "lock")
    for page in (host, guest):
        assert await made_by_markup(page).count() == 0

    await stop(host)
    await expect(finals(guest).locator(".speaker", has_text="Guest").first).to_be_visible()


async def test_a_refused_microphone_is_explained(visit, keyed_server):
    page = await visit(keyed_server.url, KEY, permissions=())
    await button(page, "Start speaking").click()
    await expect(notice(page)).to_contain_text("The microphone was refused")
    await expect(button(page, "Start speaking")).to_be_visible()


async def test_answers_and_semantic_turns_are_set_by_keyboard_and_shown(visit, keyed_server):
    page = await visit(keyed_server.url, KEY)
    wire = Wire(page)
    await page.evaluate(RECORD_CANVAS_TEXT)
    await expect(page.get_by_label("Model")).to_have_value("scripted")
    await expect(page.get_by_label("Expected answers")).to_be_hidden()
    await page.get_by_label("Hot words").focus()
    await press(page, "Tab", "Enter", *["Tab"] * 5)
    await page.keyboard.type('"no, thanks", <b>bold</b>')
    await page.get_by_label("A turn ends").focus()
    await press(page, "ArrowDown", "Tab", "ArrowUp")
    await expect(page.locator("#live-options-on")).to_have_text("2 on")
    await start(page)
    await expect(finals(page).locator(".match").first).to_have_text("Match: <b>bold</b>")
    config = wire.last("session.configured")["config"]
    assert config["expect"] == ["no, thanks", "<b>bold</b>"]
    assert (config["commit_strategy"], config["turn_eagerness"]) == ("semantic", "high")
    answers = page.get_by_label("Expected answers")
    await expect(answers).to_have_value('"no, thanks", <b>bold</b>')
    await page.wait_for_function("() => drawn.has('Pause') && drawn.has('100% done')")

    # Without a match, the sentence sounds unfinished, and the speaker goes on in time.
    await page.get_by_label("Eagerness").select_option("low")
    await answers.fill("tea")
    await answers.press("Enter")
    await expect(page.locator(".turn .chip.pause")).to_have_text(re.compile(r"^\d\d?% done$"))
    percent = round(100 * wire.last("turn.paused")["end_probability"])
    await page.wait_for_function(f"() => drawn.has('{percent}% done')")
    await expect(page.locator(".turn .chip.pause")).to_have_count(0)
    await stop(page)
    await expect(finals(page).last.locator(".chip").first).to_have_text("No match")
    assert "[Match: <b>bold</b>]\n" in (await downloaded(page, "Save text"))[1]

    assert await made_by_markup(page).count() == 0
