"""The system's browsers, driven by Playwright."""

import contextlib
import shutil
import tempfile
from pathlib import Path

from playwright.async_api import async_playwright

from tests.support.bidi_relay import relayed
from tests.support.clips import wav
from tests.support.sound_card import sound_card


@contextlib.asynccontextmanager
async def chromium(microphone_audio):
    """The audio plays in a loop. A context hears it only with the permission `microphone`."""
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    assert executable, "chromium is not on the PATH: run `make system-packages`"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "microphone.wav"
        path.write_bytes(wav(microphone_audio))
        flags = [
            "--use-fake-device-for-media-stream",
            f"--use-file-for-fake-audio-capture={path}",
            "--deny-permission-prompts",
            "--disable-gpu",
        ]
        async with (
            async_playwright() as playwright,
            await playwright.chromium.launch(executable_path=executable, args=flags) as browser,
        ):
            yield browser


@contextlib.asynccontextmanager
async def firefox():
    """The system's own, over WebDriver BiDi. Its microphone gives a tone."""
    executable = shutil.which("firefox-esr") or shutil.which("firefox")
    assert executable, "firefox is not on the PATH: run `make system-packages`"
    preferences = {
        "media.navigator.streams.fake": True,
        "media.navigator.permission.disabled": True,
        "media.autoplay.default": 0,
    }
    options = {"channel": "moz-firefox", "firefox_user_prefs": preferences}
    async with (
        sound_card() as env,
        relayed(executable) as launcher,
        async_playwright() as playwright,
        await playwright.firefox.launch(executable_path=launcher, env=env, **options) as browser,
    ):
        yield browser


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def finals(page):
    return page.locator(".turn[aria-busy=false]")
