"""Correcting a job's transcript beside its sound."""

import io
import json
import re

import av
import numpy as np
import pytest
from playwright.async_api import expect

from tests.support.browser import button
from tests.support.clips import CLIPS, RATE, join, wav
from tests.support.encode import encode
from tests.support.jobs import JOBS, JobApi
from tests.support.page import (
    KEY,
    PAGE_TEST,
    downloaded,
    drop,
    lines,
    notice,
    open_options,
    overflow_px,
    press,
    saved,
)
from tests.support.page_engine import SENTENCES

pytestmark = PAGE_TEST

STORY = CLIPS["story"].audio[: 8 * RATE]
AUDIO = encode(STORY, "ogg", "libopus")


@pytest.fixture(scope="module")
def api(keyed_server):
    with JobApi(keyed_server.url, KEY) as api:
        yield api


@pytest.fixture
def open_job(visit, keyed_server, api):
    async def opened(audio=AUDIO, options=None, **fields):
        id = api.submit(audio, **{"model": "story", "keep_audio": "true", "tag": "a.ogg"} | fields)
        page = await visit(f"{keyed_server.url}/#job={id}", KEY, **options or {})
        await page.locator(".word").first.focus()
        return page, id

    return opened


def film(audio, start_s=0):
    """A grey picture with this sound, whose timestamps begin at `start_s`."""
    file = io.BytesIO()
    with av.open(file, "w", "webm") as output:
        picture = output.add_stream("libvpx", rate=2, width=320, height=180)
        sound = output.add_stream("libopus", rate=RATE, layout="mono")
        for index in range(len(audio) * 2 // RATE):
            frame = av.VideoFrame.from_ndarray(np.full((180, 320, 3), 120, np.uint8), "rgb24")
            frame.pts = 2 * start_s + index
            part = audio[index * RATE // 2 : (index + 1) * RATE // 2]
            samples = av.AudioFrame.from_ndarray(part[None].astype("float32"), "flt", "mono")
            samples.rate, samples.pts = RATE, start_s * RATE + index * RATE // 2
            output.mux([*picture.encode(frame), *sound.encode(samples)])
        output.mux([*picture.encode(), *sound.encode()])
    return file.getvalue()


async def player_time_s(page):
    return await page.locator("#player").evaluate("(player) => player.currentTime")


async def test_a_transcript_is_corrected_by_keyboard_alone(open_job, api):
    page, id = await open_job()
    heard = api.result(id).json()["words"]
    await press(page, "n")
    await expect(page.locator(".word:focus")).to_have_text("mack")
    await press(page, "n")
    await expect(page.locator(".word:focus")).to_have_text("sang")
    await press(page, "Enter")
    await page.keyboard.type("ever sings\n")
    await press(page, "Enter", "x", "Escape", "Control+f")
    await page.keyboard.type("MACK OR")
    await expect(page.locator("#find-status")).to_have_text("2 of 2")
    await press(page, "Tab")
    await page.keyboard.type("$& macaw")
    await press(page, "Control+Enter", "Escape")
    replaced = ["The $& macaw flew home.", SENTENCES[1], "Nobody ever sings like the $& macaw."]
    await expect(lines(page)).to_have_text(replaced)
    await saved(page)
    await press(page, "Control+z")
    await expect(lines(page)).to_have_text([*SENTENCES[:2], "Nobody ever sings like the mack or."])
    await press(page, "Control+Shift+z", "Home", "ArrowDown", "2", "ArrowRight", "ArrowRight", "s")
    await press(page, "1", "ArrowDown", "j")

    text = "A: The $& macaw flew home.\nB: It cost\nA: forty two dollars. " + f"{replaced[2]}\n"
    assert await downloaded(page, "Text") == ("a.txt", text)
    assert "sings" in (await downloaded(page, "SRT"))[1]
    words = {
        each["word"]: each for each in json.loads((await downloaded(page, "JSON"))[1])["words"]
    }
    before = {each["word"]: each for each in heard}
    assert (words["ever"]["start"], words["sings"]["end"], words["flew"]["start"]) == (
        before["sang"]["start"],
        before["sang"]["end"],
        before["flew"]["start"],
    )
    await page.reload()
    await expect(lines(page)).to_have_text([replaced[0], "It cost", re.compile("forty.*macaw")])
    await button(page, "Restore the original").click()
    await expect(lines(page)).to_have_text(SENTENCES)
    await saved(page)
    assert api.result(id).json()["words"] == heard


async def edit(page, word, text):
    await page.get_by_role("button", name=word, exact=True).first.press("Enter")
    await page.keyboard.type(f"{text}\n")


async def test_a_second_tab_merges_or_asks_but_never_overwrites(open_job, visit, api):
    first, id = await open_job()
    second = await visit(first.url, KEY)
    await expect(lines(second)).to_have_text(SENTENCES)
    await edit(first, "flew", "walked")
    await saved(first)
    await edit(second, "cost", "took")
    await saved(second)
    assert re.search("walked.*took", api.result(id, "text").text)

    await edit(first, "cost", "needs")
    await expect(first.locator("#conflict")).to_be_visible()
    await expect(lines(first).nth(1)).to_contain_text("needs")
    assert "took" in api.result(id, "text").text
    await button(first, "Use theirs").click()
    await expect(lines(first).nth(1)).to_contain_text("took")
    await button(first, "Undo").click()
    await saved(first)
    assert "needs" in api.result(id, "text").text


async def test_a_line_that_another_tab_has_deleted_does_not_come_back_unasked(open_job, api):
    page, id = await open_job()
    body = api.get(path := f"{JOBS}/{id}/transcript").json()
    del body["segments"][1]
    assert api.put(path, json=body, headers={"if-match": '"0"'}).status_code == 200
    await edit(page, "cost", "took")
    await expect(page.locator("#conflict")).to_be_visible()
    assert "took" not in api.result(id, "text").text


async def test_a_line_that_changes_while_it_is_typed_in_is_not_replaced_in_silence(open_job, api):
    page, id = await open_job()
    body = api.get(path := f"{JOBS}/{id}/transcript").json()
    body["segments"][1]["text"] = "It was free."
    assert api.put(path, json=body, headers={"if-match": '"0"'}).status_code == 200
    await page.route("**/transcript", lambda route: route.abort())
    await edit(page, "flew", "walked")
    await button(page, "cost").press("Enter")
    await page.unroute("**/transcript")
    await saved(page)
    await page.keyboard.type("took\n")
    await expect(notice(page)).to_contain_text("changed while you typed")
    await expect(lines(page).nth(1)).to_contain_text("took")
    await button(page, "Bring it back").click()
    await expect(lines(page).nth(1)).to_have_text("It was free.")


async def test_typing_outlasts_another_tabs_deletion_of_the_line(open_job, api):
    page, id = await open_job()
    body = api.get(path := f"{JOBS}/{id}/transcript").json()
    del body["segments"][1]
    assert api.put(path, json=body, headers={"if-match": '"0"'}).status_code == 200
    await page.route("**/transcript", lambda route: route.abort())
    await edit(page, "flew", "walked")
    await button(page, "cost").press("Enter")
    await page.keyboard.type("to")
    await page.unroute("**/transcript")
    await saved(page)
    await page.keyboard.type("ok\n")
    await expect(notice(page)).to_contain_text("deleted or moved while you typed")
    await expect(lines(page).nth(1)).to_contain_text("took")
    await saved(page)
    assert "took" in api.result(id, "text").text


async def test_a_correction_waits_for_a_server_that_is_away(open_job, api):
    page, id = await open_job()
    await page.route("**/transcript", lambda route: route.abort())
    await edit(page, "flew", "walked")
    await expect(page.locator("#save-state")).to_contain_text("Not saved yet")
    is_asked = "() => !dispatchEvent(new Event('beforeunload', {cancelable: true}))"
    assert await page.evaluate(is_asked)
    await page.get_by_role("link", name="All files").click()
    await expect(notice(page)).to_contain_text("not saved yet")
    await page.unroute("**/transcript")
    await expect(notice(page)).to_have_count(0)
    assert "walked" in api.result(id, "text").text
    assert not await page.evaluate(is_asked)


async def test_a_film_whose_clock_starts_late_plays_each_word_under_its_subtitle(open_job, api):
    page, id = await open_job(film(STORY, start_s=30))
    start_s = next(w["start"] for w in api.result(id).json()["words"] if w["word"] == "cost")
    await page.locator("#player.picture").evaluate("(player) => { player.playbackRate = 0 }")
    await page.locator(".word", has_text="cost").click()
    await expect(page.locator(".word[aria-current]")).to_have_text("cost")
    assert await player_time_s(page) == pytest.approx(30 + start_s, abs=0.1)
    await edit(page, "cost", "took")
    await page.wait_for_function(
        """() => [...document.querySelector("#player").textTracks[0]?.activeCues ?? []]
            .some((cue) => cue.text.includes("took"))"""
    )


async def test_the_transcript_follows_the_playback_on_a_phone(open_job):
    page, _ = await open_job(options={"viewport": {"width": 320, "height": 640}})
    assert await overflow_px(page) <= 0
    await page.locator("#words").evaluate("(box) => { box.style.maxHeight = '60px' }")
    await page.locator("#player").evaluate("(player) => { player.playbackRate = 4 }")
    await press(page, "Space")
    await page.wait_for_function("() => document.querySelector('#words').scrollTop > 60")


async def test_transcribing_again_keeps_the_names_and_the_text_that_it_has(open_job, api):
    stereo = np.stack([join("weather", 3), join(3, "weather")], axis=1)
    page, id = await open_job(encode(stereo, "ogg", "libopus"), split_channels="true")
    await button(page, "Speaker B").first.press("Enter")
    await page.keyboard.type("Bea\n")
    await expect(button(page, "Bea").first).to_be_focused()
    await open_options(page)
    await page.get_by_label("Sound track").select_option("3")
    await button(page, "Transcribe again").click()
    await expect(notice(page)).to_contain_text("does not exist")
    await expect(lines(page)).to_have_text(SENTENCES * 2)

    await page.get_by_label("Sound track").select_option("")
    await page.get_by_label("Each channel is a speaker").check()
    await page.get_by_label("Model").select_option("story")
    await page.get_by_label("Format numbers and dates").check()
    await button(page, "Transcribe again").click()
    await expect(page.locator("#findings .entity")).to_have_text(["Money: 42.00 USD"] * 2)
    await expect(page.locator("#file-speakers button")).to_have_text(["Speaker A", "Bea"])
    assert id not in page.url
    assert "Bea: The mack" in api.result(id, "text").text


async def test_a_redacted_job_keeps_no_audio_unless_asked_and_masks_what_is_typed(
    visit, keyed_server, api
):
    page = await visit(f"{keyed_server.url}/#tab=files", KEY)
    await open_options(page)
    await page.get_by_label("Model").select_option("story")
    await page.get_by_label("Cards").check()
    await drop(page, "call.ogg", AUDIO)
    await edit(page, "flew", "said 4111 1111 1111 1111 at")
    await expect(lines(page).first).to_have_text("The mack or said [CREDIT_CARD_1] at home.")
    await expect(page.locator("#player")).to_be_visible()
    await page.reload()
    await expect(page.locator("#no-media")).to_contain_text("has not kept")
    assert api.get(f"{JOBS}/{page.url.rpartition('=')[2]}/audio").status_code == 404

    await page.get_by_label("Keep the audio anyway").evaluate("(box) => box.click()")
    await drop(page, "kept.ogg", AUDIO)
    await expect(page.locator("#file-name")).to_have_text("kept.ogg")
    assert api.get(f"{JOBS}/{page.url.rpartition('=')[2]}/audio").content == AUDIO


async def test_a_redacted_job_is_redacted_again_by_a_tab_without_its_settings(open_job, api):
    page, id = await open_job(redact="pci")
    await button(page, "Transcribe again").click()
    await expect(notice(page)).to_contain_text("earlier transcript")
    again = api.job(page.url.rpartition("=")[2])
    assert (again["id"] != id, again["redact"], again["keep_audio"]) == (True, ["pci"], True)


async def test_a_model_without_word_times_can_be_corrected_and_heard(open_job):
    page, _ = await open_job(model="limited")
    await expect(page.locator("#file-facts")).to_contain_text("no word times")
    await page.locator("#player:visible").evaluate("(player) => { player.playbackRate = 0 }")
    await page.locator(".word").last.click()
    await expect(page.locator(".word").last).to_have_attribute("aria-current", "true")
    assert await player_time_s(page) > 2
    await press(page, "Enter")
    await page.keyboard.type("end\n")
    assert "end\n" in (await downloaded(page, "SRT"))[1]


async def test_a_script_is_aligned_and_then_corrected_like_any_transcript(visit, server):
    page = await visit(server.url)
    await drop(page, "two.wav", wav(join(0.5, "weather", 1.5, "order", 0.5)))
    await button(page, "Align a script").click()
    script = ["The WEATHER will be cold and windy tomorrow morning!", CLIPS["order"].text]
    async with page.expect_file_chooser() as choosing:
        await button(page, "Load a text file").click()
    file = {
        "name": "s.txt",
        "mimeType": "text/plain",
        "buffer": "\r\n".join(script).encode("utf-16"),
    }
    await (await choosing.value).set_files(file)
    await expect(page.get_by_label("Script", exact=True)).to_have_value("\n".join(script))
    await button(page, "Align").click()
    await expect(lines(page)).to_have_text(script)
    await edit(page, "large", "small")
    words = json.loads((await downloaded(page, "JSON"))[1])["words"]
    assert [each["word"] for each in words] == " ".join(script).replace("large", "small").split()
    assert words[9]["start"] == pytest.approx(0.5 + 2.519 + 1.5, abs=0.3)
