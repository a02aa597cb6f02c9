"""`macaw eval` without a server starts one for each model."""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

from tests.support.clips import CLIPS, PROJECT, wav
from tests.support.engine import write_manifest
from tests.support.uploads import eventually

pytestmark = pytest.mark.full


@pytest.fixture
def start(tmp_path):
    for folder in ("calls", "models"):
        (tmp_path / folder).mkdir()
    (tmp_path / "calls/a.wav").write_bytes(wav(CLIPS["yes"].audio))
    (tmp_path / "calls/a.txt").write_text("yes please")
    (tmp_path / ".env").write_text(
        "MACAW_MANIFESTS_DIR=models\nMACAW_CACHE_DIR=cache\nMACAW_WORKERS=1\nMACAW_API_KEYS=other"
    )
    write_manifest(tmp_path / "models", "good")
    write_manifest(tmp_path / "models", "broken", on_load="eval int('scripted failure')")

    def start(*flags):
        return subprocess.Popen(
            [sys.executable, "-m", "macaw", "eval", "calls", *flags],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": os.pathsep.join([str(PROJECT), *sys.path])},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    return start


def test_a_model_that_cannot_load_does_not_cost_the_others_their_figures(start):
    process = start("--model", "good,broken", "--live", "--json", "--prompt", "sleep 0.4; say yes")
    out, err = process.communicate(timeout=200)
    (result,) = json.loads(out)
    assert (process.returncode, result["model"], result["wer"]) == (1, "good", 50)
    assert result["peak_memory_mb"] > 50
    assert result["timed_turns"] == 1
    assert result["latency_ms"]["final_p50"] >= 400  # The engine's own sleep.
    assert "macaw: broken: " in err
    assert "scripted failure" in err
    assert "Traceback" not in err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_its_server_does_not_outlive_it(start, tmp_path, number):
    process = start("--model", "good", "--prompt", "touch began; hang")
    eventually((tmp_path / "began").exists, 120)
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    out, err = process.communicate(timeout=60)  # Until the last holder of its stderr has gone.
    assert (out, "Traceback" in err) == ("", False), err
    assert len(children) >= 2
    eventually(lambda: not any(map(is_alive, children)), 30)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
