"""The Files tab: jobs, words, downloads, speakers' names, sound tracks and warnings."""

import html
import json
import os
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
    lines,
    made_by_markup,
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
    await player.evaluate("(audio) => audio.pause()")
    for key in ("Home", "ArrowRight", "Space"):
        await page.keyboard.press(key)
    await expect(page.locator(".word[aria-current]")).to_have_text(words[1]["word"])


async def test_dropped_files_on_a_phone_in_the_dark(visit, keyed_server):
    phone = {"viewport": {"width": 320, "height": 640}, "color_scheme": "dark"}
    page = await visit(keyed_server.url, KEY, **phone)
    await expect(page.get_by_label("Model")).to_have_value("scripted")
    await expect(page.locator("body")).to_have_css("background-color", "rgb(17, 19, 23)")
    assert await overflow_px(page) <= 0

    await drop(page, "notes.txt", b"no audio in here")
    await expect(page.locator("#uploads .refusal")).to_contain_text("audio")
    await drop(page, "long.wav", wav(join(4.0)))
    await expect(page.locator("#uploads")).to_contain_text("100,000 bytes")
    assert await overflow_px(page) <= 0
    await drop(page, "quiet.wav", wav(join(0.5)))
    await expect(page.locator("#file-status")).to_contain_text("No speech was found")
    await expect(notice(page)).to_have_count(0)

    name = f"{MARKUP}{'long' * 14}.flac"  # As long as this server lets a text field be.
    await drop(page, name, CLIPS["train"].path.read_bytes())
    await expect(lines(page)).to_have_text(MARKUP)
    await expect(page.locator("#file-name")).to_have_text(name)
    assert await made_by_markup(page).count() == 0
    assert await overflow_px(page) <= 0


async def test_an_upload_can_be_cancelled(visit, keyed_server):
    page = await visit(keyed_server.url, KEY)
    await page.route("**/jobs", lambda _: None)  # Never answered.
    async with page.expect_request("**/jobs"):
        await drop(page, "yes.flac", CLIPS["yes"].path.read_bytes())
    await expect(page.get_by_role("progressbar", name="Upload of yes.flac")).to_be_visible()
    async with page.expect_event("requestfailed"):
        await button(page, "Cancel yes.flac").click()
    await expect(page.locator("#uploads li")).to_have_count(0)
    await expect(notice(page)).to_have_count(0)


async def choose(page, files):
    async with page.expect_file_chooser() as choosing:
        await button(page, "Choose files").click()
    await (await choosing.value).set_files(files)


async def test_many_files_outlast_their_tab_and_a_hit_opens_at_its_time(
    visit, keyed_server, tmp_path
):
    paths = [tmp_path / f"talk {number}.flac" for number in range(3)]
    for path in paths:
        path.write_bytes(CLIPS["train"].path.read_bytes())
    page = await visit(f"{keyed_server.url}/#tab=files", KEY)
    await page.get_by_label("Model").select_option("story")
    await choose(page, paths)
    await expect(page.get_by_role("link", name="talk")).to_have_count(3)
    await page.close()

    page = await visit(keyed_server.url, KEY)
    await page.get_by_role("tab", name="Files").click()
    talks = page.locator(".job", has_text=re.compile("talk [0-9]"))
    await expect(talks.locator(".hint")).to_have_text([re.compile("0:02$")] * 3)
    page.once("dialog", lambda dialog: dialog.accept())
    await button(page, "Delete talk 0.flac").click()
    await page.get_by_label("Search all transcripts").fill("nobody SANG")
    await expect(talks.locator(".hits a")).to_have_count(2)
    at_s = float((await talks.locator(".hits a").first.get_attribute("href")).rpartition("=")[2])
    await talks.locator(".hits a").first.press("Enter")
    await expect(page.locator("#file-name")).to_have_text("talk 2.flac")
    await expect(page.locator(".word:focus")).to_have_text("Nobody")
    await expect(page.locator(".word[aria-current]")).to_have_text("Nobody")
    time_s = await page.locator("#player").evaluate("(player) => player.currentTime")
    assert 1 < time_s == pytest.approx(at_s, abs=0.1)
    await page.go_back()
    await page.get_by_label("Search all transcripts").fill("unheard of")
    await expect(page.locator("#jobs-status")).to_contain_text("No transcript has")


async def test_a_file_that_changes_on_its_disk_is_named_as_the_cause(visit, keyed_server, tmp_path):
    path = tmp_path / "yes.flac"
    path.write_bytes(CLIPS["yes"].path.read_bytes())
    page = await visit(f"{keyed_server.url}/#tab=files", KEY)
    await page.route("**/jobs", lambda route: route.abort())
    await choose(page, path)
    await expect(page.locator("#uploads")).to_contain_text("The connection was lost")
    await page.unroute("**/jobs")
    path.write_bytes(CLIPS["no"].path.read_bytes())
    os.utime(path, (0, 86_400))
    await button(page, "Try again").click()
    await expect(page.locator("#uploads")).to_contain_text("has changed or moved")

    await choose(page, path)
    await expect(page.locator(".word").first).to_be_visible()
    first_job = page.url
    path.unlink()
    await button(page, "Transcribe again").click()  # From the server's copy.
    await expect(page).not_to_have_url(first_job)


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
    names = page.locator("#words .speaker:visible")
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
    await page.keyboard.type("C")
    await page.locator("#file-name").click()
    await expect(names).to_have_text([name, "Speaker C"])
    assert await made_by_markup(page).count() == 0
    assert await overflow_px(page) <= 0

    assert (await downloaded(page, "Text"))[1] == f"{name}: {first}\nC: {second}\n"
    expected = json.loads(plain["JSON"])
    for part in expected["segments"] + expected["words"]:
        part["speaker"] = {"A": name, "B": "C"}[part["speaker"]]
    assert json.loads((await downloaded(page, "JSON"))[1]) == expected
    srt, vtt = [cues((await downloaded(page, label))[1]) for label in ("SRT", "VTT")]
    look_alike = '\u2039b>$& "x" --\u203a (\\an8}&'
    assert list(map(" ".join, srt)) == [f"{look_alike}: {first}", f"C: {second}"]
    assert max(len(line) for cue in srt for line in cue) <= 42
    escaped = html.escape(name, quote=False)
    assert list(map(" ".join, vtt)) == [f"{escaped}: {first}", f"C: {second}"]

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
    await expect(page.locator("#audio_track-refusal")).to_contain_text(
        "does not exist: choose 0 or 1"
    )
    await track.select_option("1")
    await expect(page.locator("#audio_track-refusal")).to_have_count(0)
    await page.get_by_label("Expected answers").fill("Digits")
    await button(page, "Transcribe again").click()
    await expect(page.locator("#findings")).to_have_text("Match: 1")
    await expect(page.locator(".segment .time")).not_to_have_text(["0:00"])
    await expect(page.locator("#file-warnings li")).to_have_count(0)
    await track.select_option("all")
    await button(page, "Transcribe again").click()
    await expect(page.locator("#file-speakers .speaker")).to_have_text(["Speaker A", "Speaker B"])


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
