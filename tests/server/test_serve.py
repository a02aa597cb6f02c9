import json
import socket
import subprocess
import sys

import httpx
import pytest
from websockets.sync.client import connect

from tests.support.clips import CLIPS, pcm16, wav, word_error_rate
from tests.support.engine import write_manifest
from tests.support.server import running_server
from tests.support.uploads import (
    CLOSING,
    FILE_PART,
    begun_upload,
    error_of,
    eventually,
    status_of,
    upload,
)

WEATHER = CLIPS["weather"]


def failure_of(folder, *flags):
    command = [sys.executable, "-m", "macaw", "serve", *flags]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (1, "")
    (line,) = done.stderr.splitlines()
    return line


def test_a_taken_port_is_one_line_before_any_download(tmp_path):
    (tmp_path / ".env").write_text("MACAW_CACHE_DIR=cache")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port} on 127.0.0.1 is in use" in failure_of(tmp_path, "--port", str(port))
    assert not (tmp_path / "cache").exists()


def test_a_bad_setting_is_one_line(tmp_path):
    (tmp_path / ".env").write_text("MACAW_WORKERS=many")
    assert ".env: MACAW_WORKERS" in failure_of(tmp_path, "--port", "0")


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_a_first_start_shows_progress_and_ends_with_the_address(tmp_path, log_format):
    (tmp_path / "prepare").write_text("eval list(__import__('tqdm').trange(3))")
    manifest = write_manifest(tmp_path)
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"source": str(tmp_path)}))
    places = {"manifests_dir": tmp_path, "cache_dir": tmp_path / "cache"}
    with running_server(model="scripted", workers=1, log_format=log_format, **places) as server:
        eventually(lambda: "is ready" in server.log)
        lines = server.log.splitlines()
    assert f"Macaw is ready at {server.url}" in lines[-1]
    assert sum("should hold about" in line for line in lines) == 1
    if log_format == "json":
        assert all(json.loads(line)["message"] for line in lines)
    else:
        assert any("100%|" in line for line in lines)


def test_sigterm_refuses_new_work_and_finishes_the_work_in_hand():
    body = FILE_PART + wav(WEATHER.audio) + CLOSING
    with (
        running_server(workers=1, shutdown_deadline_s=60) as server,
        begun_upload(server, len(body)) as uploading,
        connect(server.socket_url) as live,
    ):
        uploading.sendall(body[:-100])
        live.send(pcm16(WEATHER.audio))
        live.send(json.dumps({"type": "session.configure"}))
        events = []
        while not events or events[-1]["type"] != "session.configured":
            events.append(json.loads(live.recv()))
        server.process.terminate()

        eventually(lambda: httpx.get(f"{server.url}/ready").status_code == 503)
        assert error_of(upload(server, b""), 503)["code"] == "shutting_down"
        events += map(json.loads, live)
        text = " ".join(event["text"] for event in events if event["type"] == "transcript.final")
        assert word_error_rate(WEATHER.text, text) < 0.2
        assert events[-1]["reason"] == "server_shutdown"
        uploading.sendall(body[-100:])
        assert status_of(uploading) == 200
        assert server.process.wait(60) == 0
        assert "Traceback" not in server.log


PROBE_WHILE_IMPORTING = """
import socket, sys
from macaw.cli import main

def probe(event, arguments):
    if event == "import" and arguments[0] == "macaw.server.gateway":
        with socket.socket() as caller:
            is_refused = caller.connect_ex(("127.0.0.1", int(sys.argv[-1])))
        sys.exit("refused" if is_refused else "kept waiting")

sys.addaudithook(probe)
main()
"""


@pytest.mark.parametrize(("name", "fate"), [("", "kept waiting"), ("a", "refused")])
def test_one_of_several_gateways_leaves_callers_to_the_others_while_it_starts(name, fate):
    command = (sys.executable, "-c", PROBE_WHILE_IMPORTING)
    with running_server(command=command, wait=False, gateway_name=name) as server:
        server.process.wait()
        assert server.log.endswith(f"{fate}\n")
