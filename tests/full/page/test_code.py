"""“Use this in code”: what it gives is run, and the engine tells what reached it."""

import asyncio
import json
import os
import re
import subprocess
import sys

from playwright.async_api import expect

from tests.support.browser import button
from tests.support.clips import PROJECT, join, wav
from tests.support.page import (
    KEY,
    MARKUP,
    PAGE_TEST,
    drop,
    load_hot_words,
    open_options,
)
from tests.support.page_engine import SENTENCES

pytestmark = PAGE_TEST

AWKWARD = [
    "it's",
    'say "hi"',
    "$HOME $(touch ran) ${x}",
    "`touch ran`!",
    "@audio.wav",
    "<audio.wav",
    "a;type=text/plain",
    "Smith, Jones",
    "back\\slash\\n\\",
    "'''x\"\"\"",
    "-o ran",
    "\u4e2d\u6587 \U0001f99c {x} %s",
]
AWKWARD_NAME = "@a 'b' \"c\" $(touch ran) `d`\\;type=x,e\n.wav"


async def snippets(page):
    await button(page, "Use this in code").press("Enter")
    await expect(page.get_by_role("dialog", name="Use this in code")).to_be_visible()
    texts = [await page.locator(selector).text_content() for selector in ("#curl", "#python")]
    assert "signs" not in await page.content()
    await page.keyboard.press("Escape")
    await expect(button(page, "Use this in code")).to_be_focused()
    return texts


async def run(folder, *command):
    environment = {**os.environ, "MACAW_API_KEY": KEY, "PYTHONPATH": str(PROJECT)}
    options = {"cwd": folder, "env": environment, "capture_output": True, "text": True}
    done = await asyncio.to_thread(subprocess.run, command, stdin=subprocess.DEVNULL, **options)
    assert done.returncode == 0, done.stderr
    assert not (folder / "ran").exists()
    return done.stdout


def echoed(output):
    return json.loads(bytes.fromhex(re.search("[0-9a-f]{40,}", output)[0]))


async def test_awkward_values_reach_the_engine_as_they_are(visit, keyed_server, tmp_path):
    audio = wav(join(0.2, "train", 0.2))
    for name in ("audio.wav", AWKWARD_NAME):
        (tmp_path / name).write_bytes(audio)
    page = await visit(f"{keyed_server.url}/#room=private", KEY)
    await open_options(page)
    await page.get_by_label("Model").select_option("echo")
    await page.get_by_label("Language").select_option("de")
    await load_hot_words(page, "list.json", json.dumps([*AWKWARD, "two\nlines"]).encode())
    await page.get_by_label("Expected answers").fill(json.dumps(AWKWARD))
    await page.get_by_label("A turn ends").select_option("semantic")
    sent = {"language": "de", "hot_words": [*AWKWARD, "two lines"], "expect": AWKWARD}

    live_curl, live_python = await snippets(page)
    assert 'commit_strategy="semantic"' in live_python
    await drop(page, AWKWARD_NAME, audio)
    assert echoed(await page.locator(".word").text_content()) == sent
    file_curl, file_python = await snippets(page)
    assert "private" not in live_curl + live_python + file_curl + file_python

    assert echoed(await run(tmp_path, "sh", "-c", live_curl)) == sent
    assert echoed(await run(tmp_path, sys.executable, "-c", live_python)) == sent
    (tmp_path / "audio.wav").unlink()
    assert echoed(await run(tmp_path, "bash", "-c", file_curl)) == sent
    assert echoed(await run(tmp_path, sys.executable, "-c", file_python)) == sent


async def test_text_options_and_a_grammar_are_tried_and_then_run_as_code(
    visit, keyed_server, tmp_path
):
    (tmp_path / "audio.wav").write_bytes(wav(join("train")))
    page = await visit(f"{keyed_server.url}/#tab=files", KEY)
    await open_options(page)
    await page.get_by_label("Model").select_option("story")
    await page.get_by_label("Example sentences").fill("It's red, or blue.\n# No.\nIt flew.")
    await page.get_by_label("Listen for").select_option("code")
    await page.get_by_label("Pattern").fill("AA9")
    assert 'expect={"kind": "code", "pattern": "AA9"}' in (await snippets(page))[1]
    await page.get_by_label("Listen for").select_option("grammar")
    sentence = " ".join(SENTENCES).replace(".", "").replace("home", "{place}")
    grammar = {"sentences": [sentence], "lists": {"place": ["home", "away"]}}
    await page.get_by_label("Grammar", exact=True).fill(json.dumps(grammar)[:-1])
    await button(page, "Use this in code").click()
    await expect(page.locator("#expect-refusal")).to_contain_text("not valid JSON")
    await page.get_by_label("Grammar", exact=True).fill(json.dumps(grammar))
    await page.get_by_label("Grammar", exact=True).blur()
    await page.get_by_label("Format numbers and dates").check()
    await page.get_by_label("Replacements").fill("mack or = macaw")
    await drop(page, "audio.wav", wav(join("train")))
    await expect(page.locator("#findings .slot")).to_have_text("place: home")
    await expect(page.locator("#findings .entity")).to_have_text("Money: 42.00 USD")

    curl, python = await snippets(page)
    assert """examples=["It's red, or blue.", "It flew."]""" in python
    for command in (("sh", "-c", curl), (sys.executable, "-c", python)):
        assert re.search("The macaw.*place.*home.*42.00 USD", await run(tmp_path, *command), re.S)
    await page.get_by_label("E-mail", exact=True).check()
    await page.get_by_role("tab", name="Live").click()
    python = (await snippets(page))[1]
    assert 'redact=["email"]' in python
    assert re.search("The macaw.*42.00 USD", await run(tmp_path, sys.executable, "-c", python))


async def test_it_is_copied_on_a_phone_and_suits_a_model_without_word_times(
    visit, keyed_server, tmp_path
):
    (tmp_path / "audio.wav").write_bytes(wav(join("train")))
    permissions, viewport = ("clipboard-read", "clipboard-write"), {"width": 320, "height": 640}
    page = await visit(keyed_server.url, KEY, permissions, viewport=viewport)
    await open_options(page)
    await page.get_by_role("tab", name="File").click()
    await page.get_by_label("Model").select_option("limited")
    await page.get_by_label("Each channel is a speaker").check()
    await button(page, "Use this in code").click()
    await expect(page.get_by_role("dialog", name="Use this in code")).to_contain_text("left out")
    assert await page.locator("#code-dialog").evaluate("(it) => it.scrollWidth <= it.clientWidth")
    await page.locator("#copy-python").press("Enter")
    await expect(page.locator("#copy-python")).to_have_text("Copied")
    python = await page.evaluate("navigator.clipboard.readText()")
    assert await run(tmp_path, sys.executable, "-c", python) == f"A {MARKUP}\n"
