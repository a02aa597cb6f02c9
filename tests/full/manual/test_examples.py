"""The code in the manual and in examples/, run as written against a real server."""

import subprocess
import sys

import pytest

from tests.support.clips import CLIPS, PROJECT
from tests.support.markdown import PAGES, code_blocks, read_page

pytestmark = pytest.mark.full

# The code that talks to a server, on every reference page. The guides have tests of their own.
SNIPPETS = [
    pytest.param(code, id=f"{page.name}-{index}")
    for page in PAGES
    if page.parent.name == "docs"
    for index, code in enumerate(code_blocks(read_page(page), "python"))
    if "127.0.0.1:8000" in code
]


def run(server, *command):
    command = [str(part).replace("127.0.0.1:8000", f"127.0.0.1:{server.port}") for part in command]
    done = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.lower()


def test_the_manual_has_python_to_run():
    assert SNIPPETS


@pytest.mark.parametrize("code", SNIPPETS)
def test_python_in_the_manual(server, code):
    code = code.replace("lecture.mp4", str(CLIPS["order"].path))
    assert ("order" in run(server, sys.executable, "-c", code)) == ("print(" in code)


@pytest.mark.parametrize("page", ["README.md", "docs/deepgram.md"])
def test_curl_in_the_manual(server, page):
    (call,) = [code for code in code_blocks(read_page(page), "sh") if code.startswith("curl")]
    assert "order" in run(server, "sh", "-c", call)


@pytest.mark.parametrize("script", ["transcribe_file.py", "stream_file.py"])
def test_example_scripts(server, script):
    output = run(server, sys.executable, f"examples/{script}", CLIPS["order"].path, server.url)
    assert "order" in output


def test_the_live_exchange_in_the_readme(server):
    readme = read_page("README.md")
    (code,), (shown, _) = code_blocks(readme, "python"), code_blocks(readme, "text")
    printed = [line.strip() for line in run(server, sys.executable, "-c", code).splitlines()]
    unshown = ("session.state", "transcript.partial")
    assert [line for line in printed if not line.startswith(unshown)] == shown.lower().splitlines()
