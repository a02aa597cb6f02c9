"""Every store that a release has written still opens, whole. `stores/make.py` made the samples."""

import json
import subprocess
import tarfile
from dataclasses import replace
from pathlib import Path

import pytest

from macaw.batch.formats import render
from macaw.jobs.job import Selection
from macaw.jobs.queue import Queue
from macaw.jobs.store import Store
from macaw.models.catalog import Catalog
from macaw.server.app import APIS
from macaw.settings import Settings
from tests.support.clips import CLIPS, PROJECT
from tests.support.jobs import postgres_program

REVISIONS = [path.name[:4] for path in (PROJECT / "macaw/jobs/migrations/versions").glob("*.py")]
DIALECTS = {api.job_dialect.name: api.job_dialect for api in APIS if api.job_dialect}


@pytest.mark.parametrize("revision", sorted(REVISIONS))
def test_a_stored_sample_opens(place, revision):
    data, url = place["data_dir"], place.get("database_url")
    name = f"{revision}-{'postgresql' if url else 'sqlite'}.tar.gz"
    with tarfile.open(Path(__file__).with_name("stores") / name) as archive:
        archive.extractall(data, filter="data")
    if url:
        restore = [postgres_program("psql"), "-qv", "ON_ERROR_STOP=1", "-f", data / "dump.sql", url]
        subprocess.run(restore, check=True, stdout=subprocess.DEVNULL)
    store, model = Store(Settings(**place)), Catalog("whisper-base").default
    bob = store.owner_of("bob")
    queued, assemblyai, deepgram, done = jobs = store.list(bob, Selection(9))
    assert store.list(store.owner_of("ann"), Selection(9)) == []
    options = {
        job.id: DIALECTS[job.dialect].read_options(store.request(job), model) for job in jobs
    }

    result = render(store.transcript(done), replace(options[done.id], word_timestamps=True))
    assert json.loads(result).items() >= json.loads((data / "result.json").read_text()).items()
    (found,) = store.list(bob, Selection(9, phrase="cafe costs $42"))
    assert (found.id, found.redact) == (done.id, ["pci"])
    assert store.transcript(assemblyai).text == "Hello."

    write = DIALECTS["deepgram"].callback_body
    body = write(deepgram, store.request(deepgram), lambda: store.transcript(deepgram))
    assert (deepgram.callback.status, len(body["results"]["utterances"])) == ("pending", 1)

    assert Queue(store, 60).claim(list(DIALECTS), False).job.id == queued.id
    assert options[queued.id].hot_words == ("Macaw",)
    for job in (queued, done):
        assert (store.folder.path / job.audio_name).read_bytes() == CLIPS["yes"].path.read_bytes()
