"""Short jobs and the windows of a file fill a real worker's batches."""

import json

import pytest

from tests.support.clips import join, wav
from tests.support.engine import write_manifest
from tests.support.jobs import JobApi
from tests.support.server import running_server
from tests.support.uploads import upload

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batches")
    path = write_manifest(folder, always="sleep 0.2")
    engine = "tests.support.engine:BatchedEngine"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"engine": engine}))
    own = {"manifests_dir": folder, "model": "scripted", "cache_dir": folder / "cache"}
    with running_server(workers=1, **own) as server:
        yield server
        assert "Traceback" not in server.log


def test_short_jobs_share_a_worker(server):
    with JobApi(server.url) as api:
        ids = [api.submit(wav(join("weather"))) for _ in range(16)]
        sizes = [int(api.ended(id) and api.result(id).json()["text"]) for id in ids]
    assert max(sizes) >= 3


def test_the_windows_of_one_file_share_a_worker(server):
    reply = upload(server, wav(join(*["story", 1.0] * 24)), language="en")
    assert max(map(int, reply.json()["text"].split())) >= 3
