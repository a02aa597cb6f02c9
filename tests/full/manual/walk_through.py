"""Follows a guide as its reader does: one block of commands after another, in several terminals."""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

from tests.model_copies.speaker import TARGET
from tests.support.clips import PROJECT, word_error_rate
from tests.support.markdown import read_page
from tests.support.server import Server, free_port, wait_until_ready

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
TERMINAL = re.compile(r"# In the (\w+) terminal")
# What differs from run to run, or in its last digits from one processor to the next.
VARYING = {
    r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}": "ID",
    r"\d{4}-\d\d-\d\d( \d\d:\d\d)?": "DATE",
    r"ek_\S+": "SECRET",
    r"(?<=:\d\d),\d{3}|(?<=\d)\.\d+": "",
    r"[ \t]+$": "",
    r" +": " ",
}


def steady_lines(text):
    for pattern, replacement in VARYING.items():
        text = re.sub(pattern, replacement, text, flags=re.MULTILINE)
    return text.strip().splitlines()


class WalkThrough(contextlib.ExitStack):
    """Only the ports are changed. Leaving it checks that no block of the guide was skipped."""

    def __init__(self, guide, folder):
        super().__init__()
        self.folder, self.port, self.webhook_port = folder, free_port(), free_port()
        page = read_page(f"docs/guides/{guide}.md").replace(":8000", f":{self.port}")
        page = re.sub(r"(:|--port )5000\b", rf"\g<1>{self.webhook_port}", page)
        self._blocks = BLOCK.findall(page)
        for name in ("tests", "examples"):
            (folder / name).symlink_to(PROJECT / name)
        self._environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "MACAW_PORT": str(self.port),
            "MACAW_URL": f"http://127.0.0.1:{self.port}",
            "MACAW_DATA_DIR": str(folder / "data"),
            "MACAW_SPEAKER_MODEL": str(TARGET),
            "MACAW_WORKERS": "1",
        }

    def __exit__(self, kind, *details):
        super().__exit__(kind, *details)
        assert kind or not self._blocks, self._blocks

    def serve(self):
        log_path = self.folder / "server.log"
        with log_path.open("w") as log:
            process = self.start(stdout=log, stderr=subprocess.STDOUT)
        server = Server(self.port, process, log_path)
        wait_until_ready(server)
        return server

    def start(self, script=None, **streams):
        """Runs the next commands, and presses Ctrl-C at the end if they are still running."""
        script = script or self._next("sh")
        terminal = match[1] if (match := TERMINAL.match(script)) else "first"
        saved = f"./{terminal}.variables"  # A terminal keeps its variables from block to block.
        (self.folder / saved).touch()
        process = subprocess.Popen(
            ["bash", "-ec", f". {saved}\n{script}\nexport -p > {saved}"],
            cwd=self.folder,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            text=True,
            start_new_session=True,
            **streams,
        )
        self.enter_context(process)
        self.callback(interrupt, process)
        return process

    def run(self, script=None, exit_code=0):
        process = self.start(script, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        printed, errors = process.communicate(timeout=180)
        assert process.returncode == exit_code, errors
        return subprocess.CompletedProcess(script, exit_code, printed, errors)

    def run_as_shown(self):
        printed = self.run().stdout
        assert steady_lines(printed) == self.shown(), printed
        return printed

    def run_about_as_shown(self):
        """For text with the model's mistakes in it, which may differ between processors."""
        printed, shown = steady_lines(self.run().stdout), self.shown()
        assert len(printed) == len(shown), printed
        assert word_error_rate(" ".join(shown), " ".join(printed)) < 0.2, printed
        return printed

    def shown(self):
        return steady_lines(self._next("text"))

    def _next(self, language):
        found, text = self._blocks.pop(0)
        assert found == language, text
        return text


def interrupt(process):
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGINT)
        try:
            process.wait(40)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
