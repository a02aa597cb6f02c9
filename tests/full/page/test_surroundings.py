"""The page in Firefox, behind a proxy with a path prefix, and on a model's first download."""

import contextlib
import subprocess

from playwright.async_api import expect

from tests.support.browser import button, finals, firefox
from tests.support.clips import CLIPS, join, wav
from tests.support.page import (
    KEY,
    MARKUP,
    PAGE_TEST,
    TIMEOUT_MS,
    downloaded,
    drop,
    give_key,
    lines,
    press,
    saved,
    start,
    stop,
)
from tests.support.page_engine import SENTENCES
from tests.support.server import Server, free_port, wait_until_ready

pytestmark = PAGE_TEST

NGINX = """daemon off; master_process off; pid nginx.pid; events {{}}
http {{
    access_log off; client_body_temp_path body; proxy_temp_path proxy;
    server {{
        listen 127.0.0.1:{port};
        location = /ready {{ proxy_pass {url}; }}
        location /speech/ {{
            proxy_pass {url}/;
            proxy_http_version 1.1;
            proxy_set_header Host $http_host;
            proxy_set_header Upgrade $http_upgrade;
            proxy_set_header Connection $http_connection;
        }}
    }}
}}"""


@contextlib.contextmanager
def under_a_prefix(server, folder):
    port, log = free_port(), folder / "error.log"
    (folder / "nginx.conf").write_text(NGINX.format(port=port, url=server.url))
    with subprocess.Popen(["nginx", "-p", folder, "-c", "nginx.conf", "-e", log]) as process:
        try:
            wait_until_ready(proxy := Server(port, process, log))
            yield f"{proxy.url}/speech"
        finally:
            process.terminate()


async def correct_a_file(page):
    await page.get_by_label("Model").select_option("story")
    await drop(page, "train.flac", CLIPS["train"].path.read_bytes())
    await expect(lines(page)).to_have_text(SENTENCES)
    await page.reload()  # So that the audio comes from the server.
    await expect(page.locator("#player")).to_be_visible()
    await page.locator(".word", has_text="flew").click()
    await expect(page.locator(".word[aria-current]")).to_have_count(1)
    await press(page, "Enter")
    await page.keyboard.type("walked")
    await press(page, "Enter")
    await saved(page)
    await expect(lines(page).first).to_have_text("The mack or walked home.")


async def test_everything_works_under_a_path_prefix(visit, keyed_server, tmp_path):
    """The proxy passes on nothing that lacks the prefix."""
    with under_a_prefix(keyed_server, tmp_path) as url:
        page = await visit(f"{url}/#", KEY)
        await start(page)
        await expect(finals(page).first).to_contain_text(MARKUP)
        await stop(page)
        assert "bold" in (await downloaded(page, "SRT"))[1]
        await button(page, "Make a link for an audience").click()
        for label, path in (("Link to join", "/#room="), ("Link for an audience", "/captions#")):
            await expect(page.get_by_label(label)).to_be_visible()
            assert (await page.get_by_label(label).input_value()).startswith(url + path)
        await correct_a_file(page)
        await button(page, "Use this in code").click()
        await expect(page.locator("#curl")).to_contain_text(f"{url}/v1/audio")


async def test_a_first_download_is_explained_and_loses_nothing(visit, keyed_server, download_gate):
    page, other = [await visit(keyed_server.url, KEY) for _ in range(2)]
    for each in (page, other):
        await each.get_by_label("Model").select_option("undownloaded")
    await start(page)
    await drop(other, "yes.wav", wav(CLIPS["yes"].audio))
    for status in (page.locator("#live-status"), other.locator("#file-status")):
        await expect(status).to_contain_text("downloaded when it is first used")
    download_gate.touch()
    await expect(finals(page).first.locator(".time")).to_have_text("0:00")
    await expect(page.locator("#live-status")).to_have_text("Listening")
    await expect(lines(other)).to_have_text([MARKUP])


async def test_firefox_sends_its_microphone_and_corrects_a_file(keyed_server):
    async with firefox() as browser:
        page, faults = await browser.new_page(), []
        page.set_default_timeout(TIMEOUT_MS)
        page.on("pageerror", lambda error: faults.append(error))
        await page.goto(keyed_server.url)
        await give_key(page, KEY)
        await page.evaluate(SPEAK_INTO_THE_MICROPHONE, list(wav(join("train", 2.0))))
        await start(page)
        await expect(finals(page).first).to_contain_text(MARKUP)
        await stop(page)
        await correct_a_file(page)
        assert not faults


# Firefox's stand-in for a microphone gives only a tone, so speech takes its place once it is open.
# The speech repeats, since a session may take any time to open.
SPEAK_INTO_THE_MICROPHONE = """(bytes) => {
    const ask = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
    navigator.mediaDevices.getUserMedia = async (wishes) => {
        await ask(wishes);
        const context = new AudioContext();
        const buffer = await context.decodeAudioData(Uint8Array.from(bytes).buffer);
        const speech = new AudioBufferSourceNode(context, {buffer, loop: true});
        const microphone = speech.connect(context.createMediaStreamDestination());
        speech.start();
        return microphone.stream;
    };
}"""
