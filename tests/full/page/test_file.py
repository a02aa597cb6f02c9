"""The File tab: words, downloads, speakers' names, sound tracks and warnings."""

import html
import json
import re

import httpx
import numpy as np
import pytest
import soundfile
from playwright.async_api import expect

from tests.support.browser import button
from tests.support.clips import CLIPS, EVALUATION_AUDIO, join, wav, word_error_rate
from tests.support.encode import encode_tracks
from tests.support.page import (
    KEY,
    MARKUP,
    PAGE_TEST,
    TIMEOUT_MS,
    downloaded,
    drop,
    notice,
    open_options,
    overflow_px,
)

pytestmark = PAGE_TEST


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
    await expect(page.get_by_label("Model")).to_have_value("scripted")
    await expect(page.locator("body")).to_have_css("background-color", "rgb(17, 19, 23)")
    assert await overflow_px(page) <= 0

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
    assert await overflow_px(page) <= 0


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


async def rename(page, old_name, new_name, key="Enter"):
    await button(page, old_name).first.press("Enter")
    await page.keyboard.insert_text(new_name)
    await page.keyboard.press(key)


def cues(subtitles):
    """The lines of text of each."""
    return [block.split("\n")[1:] for block in re.findall(r".* --> .*(?:\n.+)+", subtitles)]


async def test_renamed_speakers_stay_text_in_every_download(visit, server):
    left, right = join(0.5, "weather", 1.5), join(1.5, "order", 3)
    page = await visit(server.url, viewport={"width": 320, "height": 640})
    await open_options(page)
    await page.get_by_role("tab", name="File").click()
    await page.get_by_label("Language").select_option("en")
    await page.get_by_label("Each channel is a speaker").check()
    await drop(page, "call.wav", wav(np.stack([left, right[: len(left)]], axis=1)))
    names = page.locator("#words .speaker")
    await expect(names).to_have_text(["Speaker A", "Speaker B"])
    colours = await names.evaluate_all("(all) => all.map((one) => getComputedStyle(one).color)")
    assert len(set(colours)) == 2
    plain = {label: (await downloaded(page, label))[1] for label in ("Text", "SRT", "JSON")}
    first, second = re.fullmatch("A: (.*)\nB: (.*)\n", plain["Text"]).groups()
    # Though they talk at once, no word goes to the other's line.
    assert await page.locator(".word").all_inner_texts() == f"{first} {second}".split()

    await rename(page, "Speaker A", "never", "Escape")
    await expect(button(page, "Speaker A").first).to_be_focused()
    name = '<b>$& "x" --> {\\an8}&'
    await rename(page, "Speaker A", name)
    await names.last.click()
    await page.keyboard.type("A")
    await page.locator("#file-name").click()
    await expect(names).to_have_text([name, "A"])
    assert await page.locator("main b").count() == 0
    assert await overflow_px(page) <= 0

    assert (await downloaded(page, "Text"))[1] == f"{name}: {first}\nA: {second}\n"
    expected = json.loads(plain["JSON"])
    for part in expected["segments"] + expected["words"]:
        part["speaker"] = {"A": name, "B": "A"}[part["speaker"]]
    assert json.loads((await downloaded(page, "JSON"))[1]) == expected
    srt, vtt = [cues((await downloaded(page, label))[1]) for label in ("SRT", "VTT")]
    look_alike = '\u2039b>$& "x" --\u203a (\\an8}&'
    assert list(map(" ".join, srt)) == [f"{look_alike}: {first}", f"A: {second}"]
    assert max(len(line) for cue in srt for line in cue) <= 42
    escaped = html.escape(name, quote=False)
    assert list(map(" ".join, vtt)) == [f"{escaped}: {first}", f"A: {second}"]

    await rename(page, name, "W" * 40)
    assert await overflow_px(page) <= 0


async def test_a_warning_leads_to_the_choice_of_a_sound_track(visit, keyed_server):
    tracks = [join(0.2, "yes", 4), join(2.2, "train", 0.2)]
    page = await visit(keyed_server.url, KEY)
    await drop(page, "film.mkv", encode_tracks(tracks, "matroska", "libopus"))
    await expect(page.locator("#file-warnings")).to_contain_text("2 sound tracks, only track 0")
    await expect(page.locator(".segment .time")).to_have_text(["0:00"])
    await button(page, "Choose a track").press("Enter")
    track = page.get_by_label("Sound track")
    await expect(track).to_be_focused()

    await track.select_option("2")
    await button(page, "Transcribe again").click()
    await expect(page.locator("#track-refusal")).to_contain_text("does not exist: choose 0 or 1")
    await track.select_option("1")
    await expect(page.locator("#track-refusal")).to_have_count(0)
    await page.get_by_label("Expected answers").fill("Digits")
    await button(page, "Transcribe again").click()
    await expect(page.locator("#file-match")).to_have_text("Match: 1")
    await expect(page.locator(".segment .time")).not_to_have_text(["0:00"])
    await expect(page.locator("#file-warnings li")).to_have_count(0)
    await track.select_option("all")
    await button(page, "Transcribe again").click()
    await expect(page.locator("#words .speaker")).to_have_text(["Speaker A", "Speaker B"])


async def test_each_part_of_a_file_in_two_languages_names_its_own(visit, server):
    german = EVALUATION_AUDIO / "multilingual" / "de" / "fleurs-de-004.ogg"
    audio = join("weather", 0.5, "fifty_five", 1.5, soundfile.read(german, dtype="float32")[0])
    page = await visit(server.url)
    await drop(page, "two.wav", wav(audio))
    await expect(page.locator("#file-status")).to_contain_text(" and ")
    for word, language, code in (("weather", "English", "en"), ("Welt", "German", "de")):
        segment = page.locator(".segment", has_text=word)
        await expect(segment.locator(".chip")).to_have_text(language)
        await expect(segment.locator(".text")).to_have_attribute("lang", code)
