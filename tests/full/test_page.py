"""The web page in a real browser, whose microphone repeats one synthetic sentence."""

import json
import re
import signal
from itertools import pairwise
from pathlib import Path

import httpx
import pytest
import pytest_asyncio
from playwright.async_api import expect

from tests.support.browser import button, chromium, finals
from tests.support.clips import CLIPS, join, wav, word_error_rate
from tests.support.engine import write_manifest
from tests.support.relay import Relay
from tests.support.server import restartable_server, running_server

pytestmark = [pytest.mark.full, pytest.mark.asyncio(loop_scope="module")]

TIMEOUT_MS = 90_000
KEY = "a/key=(with)+signs"
MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
REPORT_VIOLATIONS = """addEventListener("securitypolicyviolation", (event) =>
    reportError(new Error(`${event.violatedDirective} blocked ${event.blockedURI}`)))"""

expect.set_options(timeout=TIMEOUT_MS)


@pytest.fixture(scope="module")
def keyed_server(tmp_path_factory):
    """Both of its models hear markup in everything."""
    folder = tmp_path_factory.mktemp("page")
    for name in ("scripted", "other"):
        write_manifest(folder, name, always=f"say {MARKUP}")
    with running_server(
        manifests_dir=folder,
        model="scripted",
        cache_dir=folder / "cache",
        api_keys=KEY,
        max_upload_bytes=100_000,
        max_text_chars=100,
    ) as running:
        yield running


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium(join(0.7, "weather", 1.0)) as running:
        yield running


@pytest_asyncio.fixture(loop_scope="module")
async def visit(browser):
    """Opens a page. A script error, a policy violation or a request elsewhere fails the test."""
    pages, faults = [], []

    async def open_page(url, key=None, permissions=("microphone",), **options):
        page = await browser.new_page(permissions=permissions, **options)
        pages.append(page)
        page.set_default_timeout(TIMEOUT_MS)
        own = re.compile(f"(blob:)?{re.escape(url.partition('/#')[0])}/|data:")
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: own.match(request.url) or faults.append(request.url))
        await page.add_init_script(REPORT_VIOLATIONS)
        await page.goto(url)
        if key:
            await give_key(page, key)
        return page

    yield open_page
    for page in pages:
        await page.close()
    assert not faults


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
    return download.suggested_filename, Path(await download.path()).read_text()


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
    await button(page, "Stop").click()
    await expect(button(page, "Start speaking")).to_be_visible()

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
    await expect(guest.get_by_label("Hot words")).to_have_value("")
    await guest.get_by_label("Model").select_option("other")
    await expect(host.get_by_label("Model")).to_have_value("other")
    await guest.locator("#lock").wait_for()
    await expect(finals(guest).first).to_be_visible()
    await wait_until_painted(guest, "lock")
    for page in (host, guest):
        assert await page.locator("main img, main b, #notice img").count() == 0

    await button(host, "Stop").click()
    await expect(button(host, "Start speaking")).to_be_visible()
    await expect(finals(guest).locator(".speaker", has_text="Guest").first).to_be_visible()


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
        await button(page, "Stop").click()
        await expect(button(page, "Start speaking")).to_be_visible()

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
        await button(page, "Stop").click()
        await expect(button(page, "Start speaking")).to_be_visible()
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


async def test_a_refused_microphone_is_explained(visit, keyed_server):
    page = await visit(keyed_server.url, KEY, permissions=())
    await button(page, "Start speaking").click()
    await expect(notice(page)).to_contain_text("The microphone was refused")
    await expect(button(page, "Start speaking")).to_be_visible()


async def test_a_file_by_keyboard_gives_words_to_hear_and_the_servers_subtitles(visit, server):
    audio = wav(join(0.5, "weather", 1.5, "order", 0.5))
    page = await visit(server.url)
    async with page.expect_file_chooser() as choosing:
        await expect(page.get_by_label("Model")).to_have_value("whisper-base")
        for key in ("Tab", "ArrowRight", "Tab", "Enter"):
            await page.keyboard.press(key)
    upload = {"name": "two.things.wav", "mimeType": "audio/wav", "buffer": audio}
    await (await choosing.value).set_files(upload)
    await expect(page.locator("#file-status")).to_contain_text("0:07 of English")

    name, text = await downloaded(page, "Text")
    assert name == "two.things.txt"
    assert word_error_rate(f"{CLIPS['weather'].text} {CLIPS['order'].text}", text) < 0.2
    assert await page.locator(".word").all_inner_texts() == text.split()
    expected = httpx.post(
        f"{server.url}/v1/audio/transcriptions",
        files={"file": audio},
        data={"response_format": "srt"},
        timeout=TIMEOUT_MS / 1000,
    )
    assert await downloaded(page, "SRT") == ("two.things.srt", expected.text)
    assert (await downloaded(page, "VTT"))[1].startswith("WEBVTT")
    words = json.loads((await downloaded(page, "JSON"))[1])["words"]

    player = page.locator("#player")
    await page.locator(".word").nth(-3).click()
    await page.wait_for_function("() => document.querySelector('#player').played.length")
    played_from_s = await player.evaluate("(audio) => audio.played.start(0)")
    assert played_from_s == pytest.approx(words[-3]["start"], abs=0.1)

    await player.evaluate("(audio) => { audio.playbackRate = 0 }")
    for key in ("Home", "ArrowRight", "Enter"):
        await page.keyboard.press(key)
    await expect(page.locator(".word[aria-current]")).to_have_text(words[1]["word"])


async def test_dropped_files_on_a_phone_in_the_dark(visit, keyed_server):
    phone = {"viewport": {"width": 320, "height": 640}, "color_scheme": "dark"}
    page = await visit(keyed_server.url, KEY, **phone)
    overflow_px = "document.documentElement.scrollWidth - innerWidth"
    await expect(page.get_by_label("Model")).to_have_value("scripted")
    await expect(page.locator("body")).to_have_css("background-color", "rgb(17, 19, 23)")
    assert await page.evaluate(overflow_px) <= 0

    await drop(page, "notes.txt", b"no audio in here")
    await expect(page.locator("#file-status")).to_have_text("Not transcribed.")
    await expect(notice(page)).to_contain_text("audio")
    await drop(page, "long.wav", wav(join(4.0)))
    await expect(notice(page)).to_contain_text("100,000 bytes")
    await drop(page, "quiet.wav", wav(join(0.5)))
    await expect(page.locator("#file-status")).to_contain_text("No speech was found")
    await expect(notice(page)).to_have_count(0)

    name = f"{MARKUP}{'long' * 30}.flac"
    await drop(page, name, CLIPS["train"].path.read_bytes())
    await expect(page.locator(".word")).to_have_text(MARKUP)
    await expect(page.locator("#file-name")).to_have_text(name)
    assert await page.locator("main img, main b").count() == 0
    assert await page.evaluate(overflow_px) <= 0


async def test_an_upload_can_be_cancelled(visit, keyed_server):
    page = await visit(keyed_server.url, KEY)
    await page.route("**/transcriptions", lambda _: None)  # Never answered.
    async with page.expect_request("**/transcriptions"):
        await drop(page, "yes.flac", CLIPS["yes"].path.read_bytes())
    await expect(page.get_by_role("progressbar")).to_be_visible()
    async with page.expect_event("requestfailed"):
        await button(page, "Cancel").click()
    await expect(page.locator("#file-status")).to_have_text("Cancelled.")
    await expect(notice(page)).to_have_count(0)
