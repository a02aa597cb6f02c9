"""Each guide's commands, run as written, give what the guide shows."""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import parse_qs, urlsplit

import httpx
import pytest
from websockets.sync.client import connect

from tests.full.manual.walk_through import WalkThrough, interrupt, steady_lines
from tests.support.clips import CLIPS, PROJECT

pytestmark = pytest.mark.full

CARD = "4000056655665556"


def wait_until(is_true):
    """For a minute at most. The step after it then shows what is missing."""
    deadline_s = time.monotonic() + 60
    while not is_true() and time.monotonic() < deadline_s:
        time.sleep(0.1)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def follow_voice_agent(guide):
    guide.serve()
    guide.run_as_shown()  # The example agent.
    guide.run_about_as_shown()  # A turn for each group of digits.
    guide.run_about_as_shown()  # One semantic turn for them all.
    assert "Zyntrava" not in guide.run_about_as_shown()[0]
    guide.run_as_shown()  # Hot words.
    guide.run_as_shown()  # Examples.
    guide.run_as_shown()  # Expected answers.
    guide.run_as_shown()  # A grammar.
    guide.run_as_shown()  # The echo is heard.
    guide.run_as_shown()  # With a reference it is not.


def follow_phone_line(guide):
    guide.run()  # The key.
    server = guide.serve()
    guide.run_as_shown()  # Redaction.
    assert CARD in guide.run_as_shown()
    guide.run_as_shown()  # A key press.

    log_path = guide.folder / "webhook.log"
    with log_path.open("w") as log:
        webhook = guide.start(stdout=log)
    wait_until(lambda: is_listening(guide.webhook_port))
    guide.run()  # The call.
    shown = guide.shown()
    wait_until(lambda: log_path.read_text().count("\n") >= len(shown))
    printed = steady_lines(log_path.read_text())
    assert sorted(printed) == sorted(shown)  # A press can overtake the text before it.
    interrupt(webhook)

    interrupt(server.process)  # It saves the last usage as it stops.
    guide.run_as_shown()
    assert CARD not in server.log


def follow_archive(guide):
    guide.run()  # The recordings.
    guide.serve()
    guide.run_as_shown()  # The folder.
    assert (guide.folder / "texts/memo.srt").exists()
    guide.run_as_shown()  # Its jobs.
    guide.run_as_shown()  # A search.
    guide.run()  # A correction.
    assert "Fifty-five" in guide.run_as_shown()
    guide.run_as_shown()  # A known speaker.
    guide.run_as_shown()  # Alignment.
    guide.run_as_shown()  # The example's minutes.

    meetings = guide.folder / "archive/meetings"
    (meetings / "broken.mp3").write_text("not audio")
    (meetings / "tuesday.FLAC").write_bytes(CLIPS["train"].path.read_bytes())
    again = guide.run("python examples/meetings.py archive/meetings", exit_code=1)
    assert again.stdout.split() == ["archive/meetings/tuesday.FLAC.txt"]
    assert "broken.mp3" in again.stderr


def follow_live_captions(guide):
    guide.run()  # The key.
    server = guide.serve()
    link = guide.run_as_shown().strip()
    assert httpx.get(link).headers["content-type"].startswith("text/html")

    (room,), (secret,) = parse_qs(urlsplit(link).fragment).values()
    address = f"{server.socket_url}?room={room}&view_only=true"
    headers = {"Authorization": f"Bearer {secret}"}
    with connect(address, additional_headers=headers, max_queue=None) as viewer:
        spoken = guide.run_about_as_shown()
        events = map(json.loads, iter(lambda: viewer.recv(timeout=30), None))
        finals = (event["text"] for event in events if event["type"] == "transcript.final")
        assert [f"speaker: {next(finals)}" for _ in spoken] == spoken
    guide.run_about_as_shown()  # The subtitles.


STEPS = {
    "voice-agent": follow_voice_agent,
    "phone-line": follow_phone_line,
    "live-captions": follow_live_captions,
    "archive": follow_archive,
}


def follow(name, folder):
    with WalkThrough(name, folder) as guide:
        STEPS[name](guide)


@pytest.fixture(scope="module")
def outcomes(request, tmp_path_factory):
    """Two guides at a time, because each spends much of its time playing audio at real speed."""
    tests = [item for item in request.session.items if item.path == request.path]
    chosen = {item.callspec.params["name"] for item in tests}
    with ThreadPoolExecutor(2) as pool:
        yield {
            name: pool.submit(follow, name, tmp_path_factory.mktemp(name))
            for name in STEPS
            if name in chosen
        }


@pytest.mark.parametrize("name", sorted(page.stem for page in PROJECT.glob("docs/guides/*.md")))
def test_a_guide_does_what_it_shows(outcomes, name):
    outcomes[name].result()
