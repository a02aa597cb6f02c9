"""Real gateways and workers are killed under jobs. The benchmarks do the same at a larger size."""

import asyncio
import signal
import subprocess
import sys
from functools import partial

import pytest

from tests.support.clips import PROJECT, join, wav
from tests.support.engine import write_manifest
from tests.support.job_kills import Outcome, through_kills, windows_heard_again
from tests.support.jobs import JobApi
from tests.support.server import restartable_server, scripted_server
from tests.support.uploads import TRANSCRIPTIONS, eventually

pytestmark = pytest.mark.full


def test_no_job_is_lost_or_doubled_when_a_worker_and_a_gateway_are_killed(tmp_path, place):
    assert through_kills(tmp_path, place, 8, 2) == Outcome(0, 0, 0, 0, kills_under_load=2)


def test_a_long_job_goes_on_from_its_checkpoint(tmp_path):
    again, is_right = windows_heard_again(tmp_path, {"data_dir": tmp_path / "data"}, 12)
    assert is_right
    assert again <= 4


def test_a_folder_goes_on_after_ctrl_c_without_a_server(tmp_path, monkeypatch):
    write_manifest(tmp_path)
    settings = {"MODEL": "scripted", "MANIFESTS_DIR": tmp_path, "CACHE_DIR": tmp_path / "cache"}
    for name, value in (settings | {"DATA_DIR": tmp_path / "data", "WORKERS": 1}).items():
        monkeypatch.setenv(f"MACAW_{name}", str(value))
    monkeypatch.setenv("PYTHONPATH", str(PROJECT))
    (archive := tmp_path / "archive").mkdir()
    (archive / "talk.wav").write_bytes(wav(join(*["order", 11.0] * 12)))
    (heard := tmp_path / "heard").touch()
    script = f"touch {heard}; sleep 0.4; say Next."
    command = [sys.executable, "-m", "macaw", "transcribe", archive, "--prompt", script]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # A background shell ignores it.
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as first:
        eventually(lambda: len(heard.read_text().split()) > 7, 120)
        first.send_signal(signal.SIGINT)
        assert "1 left" in first.communicate()[1]
    subprocess.run(command, check=True)
    assert (archive / "talk.txt").read_text().split() == ["Next."] * 12
    assert len(heard.read_text().split()) <= 12 + 5
    assert list((tmp_path / "data/runs").iterdir()) == []


def test_jobs_that_kill_the_worker_or_lack_a_model_fail_and_hold_nothing_up(tmp_path):
    clip = wav(join("order"))
    settings = {"speaker_model": tmp_path / "missing.onnx"}
    with scripted_server(tmp_path, **settings) as server, JobApi(server.url) as api:
        bad, good = api.submit(clip, prompt="crash"), api.submit(clip)
        assert "missing.onnx" in api.ended(api.submit(clip, diarize=True), 200)["error"]["message"]
        bad, good = api.ended(bad, 200), api.ended(good)
    assert (bad["error"]["code"], good["status"]) == ("engine_failed", "done")
    assert good["finished_at"] < bad["finished_at"]


def test_a_job_outlasts_a_postgresql_that_goes_away(tmp_path, new_postgres_database):
    place = {"data_dir": tmp_path / "data", "database_url": new_postgres_database()}
    file = wav(join(*["order", 11.0] * 6))
    with scripted_server(tmp_path, job_lease_s=2, **place) as server, JobApi(server.url) as api:
        id = api.submit(file, prompt="sleep 0.4; say Next.")
        eventually(lambda: api.job(id)["progress"] > 0)
        with new_postgres_database.outage():
            refused = api.offer(file)
            assert (refused.status_code, refused.json()["error"]["code"]) == (
                503,
                "database_failed",
            )
            assert api.post(TRANSCRIPTIONS, files={"file": wav(join("order"))}).status_code == 200
            eventually(lambda: "jobs are held up" in server.log)
        assert api.ended(id)["status"] == "done"
        assert api.result(id, "text").text.split() == ["Next."] * 6


def test_a_folder_rides_out_a_restart_of_its_server(tmp_path):
    (archive := tmp_path / "archive").mkdir()
    for name in "abc":
        (archive / f"{name}.wav").write_bytes(wav(join(*["order", 11.0] * 2)))
    settings = {"data_dir": tmp_path / "data", "job_lease_s": 2}
    with restartable_server(tmp_path, "sleep 0.4; say Next.", **settings) as (server, restart):
        command = [sys.executable, "-m", "macaw", "transcribe", archive, "--url", server.url]
        with subprocess.Popen(command) as run, JobApi(server.url) as api:
            eventually(lambda: api.listed(status="running"), 30)
            asyncio.run(restart(signal.SIGKILL))
            assert run.wait(90) == 0
            assert len(api.listed()) == 3
    assert [path.read_text().split() for path in archive.glob("*.txt")] == [["Next."] * 2] * 3
