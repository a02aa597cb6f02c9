"""Hot words from a file, and what the page says of settings that cannot be served."""

import json
import re

import numpy as np
from playwright.async_api import expect

from macaw.errors import MacawError
from macaw.text.files import read_list
from macaw.text.phrases import hot_word_list
from tests.support.browser import button, finals
from tests.support.clips import CLIPS
from tests.support.page import (
    KEY,
    MARKUP,
    PAGE_TEST,
    Wire,
    drop,
    load_hot_words,
    notice,
    open_options,
    start,
    stop,
)
from tests.support.saved_lists import READ, REFUSED

pytestmark = PAGE_TEST

TERMS = ["Zyntrava", "Caf\u00e9 M\u00fcller", "X-200"]
ON_LINES = "\r\n".join(TERMS) + "\r\n"
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
SAVED_LISTS = [
    *(ON_LINES.encode(encoding) for encoding in ENCODINGS),
    f"\ufeff{ON_LINES}".encode("utf-16-be"),
    f"\ufeff{ON_LINES}".encode("utf-32-be"),
    *(separator.join(TERMS).encode() for separator in (", ", ";", "\t", "\r", "\u3001", "\n\n")),
    json.dumps(TERMS, indent=2).encode(),
    f"sep=;\n# Products\n```text\n{ON_LINES}{ON_LINES}```\n\x1a".encode(),
    "\x1b[1mZyn\u00adtrava\x1b[0m\n\ufeffCafe\u0301\u00a0 Mu\u0308ller\u200b\n X-200".encode(),
]
READ_LIST = """async (hex) => {
    const { readList } = await import("./web/lists.js");
    const bytes = Uint8Array.from(hex.match(/../g) ?? [], (pair) => parseInt(pair, 16));
    return readList(new File([bytes], "list")).catch(() => null);
}"""


def odd_files(count):
    rng = np.random.default_rng(0)
    characters = 'ab\u00e9\u4e2d ,;"\u201c\u201d\n\r\t\0\x1a\x85\u2028\ufeff[]'
    pieces = [*characters, "# ", "sep=", "```", '["a"]', '- "a,b"', '1. "a"', "2. "]
    for _ in range(count):
        text = "".join(pieces[at] for at in rng.integers(len(pieces), size=rng.integers(14)))
        data = text.encode(rng.choice(ENCODINGS), "ignore")
        yield data if rng.random() < 0.8 else data + rng.bytes(1)


async def test_the_page_reads_a_list_as_the_command_line_does(visit, keyed_server, tmp_path):
    page = await visit(keyed_server.url)
    for data in SAVED_LISTS:
        assert await page.evaluate(READ_LIST, data.hex()) == TERMS, data
    files = [*odd_files(400), *(data for data, _ in READ + REFUSED)]
    read_all = f"(files) => Promise.all(files.map({READ_LIST}))"
    read = await page.evaluate(read_all, [data.hex() for data in files])
    for data, entries in zip(files, read, strict=True):
        (tmp_path / "list").write_bytes(data)
        try:
            expected = list(hot_word_list(read_list(tmp_path / "list")))
        except MacawError:
            expected = None
        assert entries == expected, data


async def test_a_file_of_hot_words_joins_those_typed_until_it_is_removed(visit, keyed_server):
    page = await visit(keyed_server.url, KEY)
    wire = Wire(page)
    await open_options(page)
    await load_hot_words(
        page, "picture.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\x01\0\0\0\x01\0"
    )
    await expect(notice(page)).to_contain_text("“picture.png” is not a text file")
    await load_hot_words(page, f"{MARKUP}.csv", f'{ON_LINES}"Smith, Jones"'.encode("utf-16"))
    await expect(page.locator("#list-summary")).to_have_text(f"{MARKUP}.csv 4 hot words")
    await page.get_by_label("Hot words").fill("typed, X-200")
    await start(page)
    await expect(page.locator("#state")).to_have_text("active")
    in_force = wire.last("session.configured")["config"]["hot_words"]
    assert in_force == ["typed", "X-200", *TERMS[:2], "Smith, Jones"]
    await expect(page.get_by_label("Hot words")).to_have_value("typed, X-200")

    await button(page, "Remove").press("Enter")
    await expect(button(page, "Load hot words from a file")).to_be_focused()
    await stop(page)
    assert wire.last("session.configured")["config"]["hot_words"] == ["typed", "X-200"]


async def test_what_a_model_lacks_is_said_beside_each_control(visit, keyed_server):
    page = await visit(keyed_server.url, KEY)
    await open_options(page)
    await page.get_by_label("Hot words").fill("Zyntrava")
    await page.get_by_label("Model").select_option("limited")
    for control, reason in (
        (page.get_by_label("Language"), "knows only English"),
        (page.get_by_label("Hot words"), "takes no hot words"),
        (button(page, "Load hot words from a file"), "cannot use a list"),
        (page.get_by_label("Tell speakers apart"), "no word times"),
    ):
        await expect(control).to_have_accessible_description(re.compile(reason))
    await expect(button(page, "Load hot words from a file")).to_be_disabled()
    await start(page)
    await expect(page.locator("#live-warnings")).to_contain_text("cannot use hot words")
    await page.get_by_label("Model").select_option("scripted")
    await expect(page.locator("#live-warnings")).to_be_hidden()


async def test_a_refusal_stands_by_its_control_and_keeps_the_other_settings(visit, keyed_server):
    page = await visit(keyed_server.url, KEY)
    await open_options(page)
    await page.get_by_label("Hot words").fill("Zyntrava")
    await page.get_by_label("Expected answers").fill("yes, ???")
    await page.get_by_text("More options").click()
    await button(page, "Start speaking").click()
    await expect(page.locator("#expect-refusal:visible")).to_contain_text("'???'")
    await expect(button(page, "Start speaking")).to_be_visible()
    await expect(page.get_by_label("Hot words")).to_have_value("Zyntrava")

    await page.get_by_label("Expected answers").fill("yes")
    await page.get_by_label("Tell speakers apart").check()
    await start(page)
    await expect(page.locator("#diarize-refusal")).to_contain_text("MACAW_SPEAKER_MODEL")
    await expect(finals(page).first.locator(".speaker")).to_have_text("You")
    await stop(page)
    await drop(page, "yes.flac", CLIPS["yes"].path.read_bytes())
    await expect(page.locator("#file-status")).to_contain_text("MACAW_SPEAKER_MODEL")
