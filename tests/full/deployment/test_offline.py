"""The server in a network namespace that has only loopback, with its cache mounted read-only."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from macaw.models.cache import ModelCache
from macaw.models.catalog import Catalog
from macaw.settings import Settings
from tests.support.clips import CLIPS, PROJECT, word_error_rate
from tests.support.server import running_server
from tests.support.uploads import eventually, upload

pytestmark = pytest.mark.full

CLIP = CLIPS["order"]
MODELS = ["whisper-tiny", "wav2vec2-base"]
SEAL = 'ip link set lo up && mount --bind -o ro "$MACAW_CACHE_DIR" "$MACAW_CACHE_DIR" && exec "$@"'


def run_sealed(cache_dir, home, *arguments):
    """An empty home and no hub settings, so that nothing but the cache can supply a model."""
    environment = {
        "PATH": f"{os.environ['PATH']}:/usr/sbin",
        "HOME": home,
        "PYTHONPATH": PROJECT,
        "MACAW_CACHE_DIR": cache_dir,
    }
    unshare = ["unshare", "--map-root-user", "--net", "--mount"]
    command = [*unshare, "sh", "-c", SEAL, "sh", sys.executable, *arguments]
    return subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True)


def network_counters():
    rows = [line.split() for line in Path("/proc/net/snmp").read_text().splitlines()]
    return {
        names[0] + name: int(value)
        for names, values in zip(rows[::2], rows[1::2], strict=True)
        for name, value in zip(names[1:], values[1:], strict=True)
    }


def transcribe_and_count():
    """Runs inside the namespace, whose counters see every packet and every attempt at one."""
    # Not the variables that importing Macaw set here: the server must set its own.
    os.environ.pop("ORT_DISABLE_TELEMETRY", None)
    with running_server(model=MODELS[0], workers=1, wait=False) as server:
        eventually(lambda: "is ready" in server.log or server.process.poll() is not None, 200)
        texts = [upload(server, CLIP.path.read_bytes(), model=name).json() for name in MODELS]
    print(json.dumps({"replies": texts, **network_counters()}))


def test_prepared_models_serve_with_no_outbound_call(tmp_path):
    cache = ModelCache(Settings().cache_dir)
    for name in MODELS:
        cache.prepare(Catalog(name).default)
    done = run_sealed(cache.folder, tmp_path, __file__)
    assert done.returncode == 0, done.stderr
    outcome = json.loads(done.stdout)
    assert all(word_error_rate(CLIP.text, reply["text"]) <= 0.25 for reply in outcome["replies"])
    assert outcome["Tcp:ActiveOpens"] == len(MODELS)  # The test's own uploads.
    assert outcome["Ip:OutNoRoutes"] == outcome["Udp:OutDatagrams"] == 0
    assert not list(tmp_path.rglob("deviceid"))  # Telemetry writes this long before it calls.


def test_a_missing_model_is_one_message_that_says_what_to_do(tmp_path):
    (tmp_path / "cache").mkdir()
    done = run_sealed(tmp_path / "cache", tmp_path, "-m", "macaw", "serve", "--port", "0")
    *log, message = done.stderr.splitlines()
    assert done.returncode == 1
    assert all("INFO" in line.upper() for line in log)
    assert "Read-only file system" in message
    assert "macaw pull whisper-base" in message


if __name__ == "__main__":
    transcribe_and_count()
