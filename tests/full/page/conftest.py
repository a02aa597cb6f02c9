"""The web page in a real browser, whose microphone repeats synthetic speech."""

import json
import re

import pytest
import pytest_asyncio

from tests.support.browser import chromium
from tests.support.clips import join
from tests.support.engine import write_manifest
from tests.support.page import KEY, MARKUP, TIMEOUT_MS, give_key
from tests.support.server import running_server

REPORT_VIOLATIONS = """addEventListener("securitypolicyviolation", (event) =>
    reportError(new Error(`${event.violatedDirective} blocked ${event.blockedURI}`)))"""


@pytest.fixture(scope="session")
def download_gate(tmp_path_factory):
    return tmp_path_factory.mktemp("download") / "gate"


@pytest.fixture(scope="session")
def keyed_server(tmp_path_factory, download_gate):
    """Its models hear markup in everything, but for `echo` and `story`.

    Its speaker model is broken, and `undownloaded` is fetched only once `download_gate` exists.
    """
    folder = tmp_path_factory.mktemp("page")
    source = folder / "source"
    source.mkdir()
    wait = f"eval [time.sleep(0.05) for _ in iter(Path({str(download_gate)!r}).exists, True)]"
    (source / "prepare").write_text(wait)
    for name, changes in {
        "scripted": {},
        "limited": {"capabilities": {"languages": ["en"]}},
        "echo": {"engine": "tests.support.engine:EchoEngine"},
        "story": {"engine": "tests.support.page_engine:StoryEngine"},
        "undownloaded": {"source": str(source)},
    }.items():
        path = write_manifest(folder, name, always=f"say {MARKUP}")
        path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    (folder / "speaker.onnx").write_text("no network")
    with running_server(
        manifests_dir=folder,
        model="scripted",
        cache_dir=folder / "cache",
        speaker_model=folder / "speaker.onnx",
        workers=1,
        api_keys=KEY,
        max_loaded_models=5,
        max_upload_bytes=100_000,
        max_text_chars=100,
    ) as running:
        yield running


@pytest.fixture(scope="module")
def microphone():
    return join(0.7, "weather", 1.0)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser(microphone):
    async with chromium(microphone) as running:
        yield running


@pytest_asyncio.fixture(loop_scope="module")
async def visit(browser):
    """Opens a page. A script error, a policy violation or a request elsewhere fails the test."""
    pages, faults = [], []

    async def open_page(url, key=None, permissions=("microphone",), **options):
        page = await browser.new_page(permissions=permissions, **options)
        pages.append(page)
        page.set_default_timeout(TIMEOUT_MS)
        own = re.compile(f"(blob:)?{re.escape('/'.join(url.split('/')[:3]))}/|data:")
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
