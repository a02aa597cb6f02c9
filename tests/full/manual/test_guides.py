"""Each guide's commands, run as written, give what the guide shows."""

import json
import socket
import subprocess
import time
from urllib.parse import parse_qs, urlsplit

import httpx
import pytest
from websockets.sync.client import connect

from tests.full.manual.walk_through import WalkThrough, interrupt, steady_lines
from tests.support.clips import CLIPS

pytestmark = pytest.mark.full

CARD = "4000056655665556"


def wait_until_listening(process, port):
    while process.poll() is None:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.1)
    raise AssertionError("the webhook did not start")


def test_a_voice_agent(tmp_path):
    with WalkThrough("voice-agent", tmp_path) as guide:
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


def test_a_phone_line(tmp_path):
    with WalkThrough("phone-line", tmp_path) as guide:
        guide.run()  # The key.
        server = guide.serve()
        guide.run_as_shown()  # Redaction.
        assert CARD in guide.run_as_shown()
        guide.run_as_shown()  # A key press.

        webhook = guide.start(stdout=subprocess.PIPE)
        wait_until_listening(webhook, guide.webhook_port)
        guide.run()  # The call.
        shown = guide.shown()
        printed = steady_lines("".join(webhook.stdout.readline() for _ in shown))
        assert sorted(printed) == sorted(shown)  # A press can overtake the text before it.
        interrupt(webhook)

        interrupt(server.process)  # It saves the last usage as it stops.
        guide.run_as_shown()
        assert CARD not in server.log


def test_an_archive(tmp_path):
    with WalkThrough("archive", tmp_path) as guide:
        guide.run()  # The recordings.
        guide.serve()
        guide.run_as_shown()  # The folder.
        assert (tmp_path / "texts/memo.srt").exists()
        guide.run_as_shown()  # Its jobs.
        guide.run_as_shown()  # A search.
        guide.run()  # A correction.
        assert "Fifty-five" in guide.run_as_shown()
        guide.run_as_shown()  # A known speaker.
        guide.run_as_shown()  # Alignment.
        guide.run_as_shown()  # The example's minutes.

        meetings = tmp_path / "archive/meetings"
        (meetings / "broken.mp3").write_text("not audio")
        (meetings / "tuesday.FLAC").write_bytes(CLIPS["train"].path.read_bytes())
        again = guide.run("python examples/meetings.py archive/meetings", exit_code=1)
        assert again.stdout.split() == ["archive/meetings/tuesday.FLAC.txt"]
        assert "broken.mp3" in again.stderr


def test_live_captions(tmp_path):
    with WalkThrough("live-captions", tmp_path) as guide:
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
