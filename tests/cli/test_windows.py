"""The commands in a Python without what Windows lacks. No test runs on Windows itself."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.clips import CLIPS

WITHOUT_UNIX = """
import asyncio, json, os, select, signal, socket, sys

lacking = {
    os: "fork forkpty register_at_fork nice setsid killpg getpgid getuid geteuid wait4 pread "
    "sched_getaffinity getloadavg mkfifo O_NONBLOCK O_CLOEXEC WNOHANG",
    signal: "SIGHUP SIGKILL SIGSTOP SIGCONT SIGCHLD SIGALRM SIGPIPE SIGUSR1 SIGQUIT SIGXCPU "
    "alarm setitimer pthread_sigmask",
    socket: "AF_UNIX send_fds recv_fds SCM_RIGHTS MSG_DONTWAIT",
    select: "poll epoll",
}
import platformdirs, psutil  # On Linux they need some of them.

pair = socket.socketpair
socket.socketpair = lambda family=socket.AF_UNIX, *rest: pair(family, *rest)  # For the event loop.
for module, names in lacking.items():
    for name in names.split():
        vars(module).pop(name, None)
sys.modules.update(dict.fromkeys(["fcntl", "grp", "pwd", "resource", "termios", "uvloop"]))
del asyncio.SelectorEventLoop.add_signal_handler, asyncio.SelectorEventLoop.create_unix_connection

from macaw.cli import main

for arguments in json.loads(sys.argv[1]):
    sys.argv[1:] = arguments
    try:
        main()
    except SystemExit as end:
        print("exit", end.code, flush=True)
"""


def run_without_unix(*commands):
    program = [sys.executable, "-c", WITHOUT_UNIX, json.dumps([each.split() for each in commands])]
    done = subprocess.run(program, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stderr
    return done.stdout, done.stderr


def test_what_needs_a_model_here_says_so_in_one_line():
    out, err = run_without_unix("serve", "transcribe weather.flac", "eval .", "pull whisper-base")
    assert out.splitlines() == ["exit 1"] * 4
    assert ["Windows: run them in WSL or Docker" in line for line in err.splitlines()] == [True] * 4


@pytest.mark.timeout(180)
def test_the_commands_that_use_a_server_work(server):
    Path("weather.txt").write_text(CLIPS["weather"].text)
    out, err = run_without_unix(
        f"transcribe weather.flac --url {server.url}",
        f"listen {CLIPS['yes'].path} --language en --set diarize=false --url {server.url}",
        f"eval weather.flac --live --latency-seconds 0 --url {server.url}",
        "vad weather.flac",
        "models",
    )
    *results, _ = out.lower().split("exit 0\n")
    expected = ["weather", "yes", "wer", "speech", "whisper-base"]
    assert all(word in result for word, result in zip(expected, results, strict=True)), out + err
