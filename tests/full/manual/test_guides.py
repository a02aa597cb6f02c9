"""Each guide's commands, run as written, give what the guide shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.model_copies.speaker import TARGET
from tests.support.clips import CLIPS, PROJECT, word_error_rate
from tests.support.markdown import code_blocks, read_page
from tests.support.server import running_server

pytestmark = pytest.mark.full

LABEL = re.compile(r"^(?:\[\d\d:\d\d\] )?(\w+): ", re.MULTILINE)


@pytest.fixture(scope="module")
def server():
    with running_server(speaker_model=TARGET, workers=1) as running:
        yield running


@pytest.fixture
def shell(server, tmp_path):
    for name in ("tests", "examples"):
        (tmp_path / name).symlink_to(PROJECT / name)

    def run(script, with_server=True, exit_code=0):
        environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "MACAW_SPEAKER_MODEL": str(TARGET),
            "MACAW_URL": server.url if with_server else "",
        }
        options = {"cwd": tmp_path, "env": environment, "timeout": 180}
        done = subprocess.run(["sh", "-ec", script], capture_output=True, text=True, **options)
        assert done.returncode == exit_code, done.stderr
        return done

    return run


def assert_as_shown(shown, printed):
    assert LABEL.findall(printed) == LABEL.findall(shown)
    spoken = printed[LABEL.search(printed).start() :]
    assert word_error_rate(LABEL.sub("", shown), LABEL.sub("", spoken)) < 0.25


def test_a_voice_agent(shell):
    guide = read_page("docs/guides/voice-agent.md")
    (talk, watch), (shown,) = code_blocks(guide, "sh"), code_blocks(guide, "text")
    assert_as_shown(shown, shell(talk).stdout)
    assert '"transcript.final"' in shell(watch).stdout


def test_a_folder_of_meetings(shell, tmp_path):
    guide = read_page("docs/guides/archive.md")
    make, transcribe, name, keep_up = code_blocks(guide, "sh")
    with_letters, with_names = code_blocks(guide, "text")
    shell(make)
    assert_as_shown(with_letters, shell(transcribe, with_server=False).stdout)
    assert LABEL.findall(shell(name).stdout) == ["A", "Chair", "A"]
    assert_as_shown(with_names, shell(keep_up).stdout)

    (tmp_path / "meetings/broken.mp3").write_text("not audio")
    (tmp_path / "meetings/tuesday.FLAC").write_bytes(CLIPS["train"].path.read_bytes())
    again = shell(keep_up, exit_code=1)
    assert again.stdout.split() == ["meetings/tuesday.FLAC.txt"]
    assert "broken.mp3" in again.stderr
