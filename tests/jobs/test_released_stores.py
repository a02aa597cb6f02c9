"""Every store that a release has written still opens, whole. `stores/make.py` made the samples."""

import json
import subprocess
import tarfile
import time
from dataclasses import replace
from datetime import date
from pathlib import Path
from unittest.mock import AsyncMock, Mock

import pytest

from macaw.batch.formats import render
from macaw.jobs.counts import Counts
from macaw.jobs.job import Selection
from macaw.jobs.queue import Queue
from macaw.jobs.store import Store
from macaw.models.catalog import Catalog
from macaw.server.app import APIS
from macaw.server.common.access import Access
from macaw.server.common.keyring import Keyring
from macaw.server.dialects.openai.options import OpenAIOptions
from macaw.settings import Settings
from tests.support.clips import CLIPS, PROJECT
from tests.support.jobs import postgres_program

REVISIONS = [path.name[:4] for path in (PROJECT / "macaw/jobs/migrations/versions").glob("*.py")]
DIALECTS = {api.job_dialect.name: api.job_dialect for api in APIS if api.job_dialect}


@pytest.mark.parametrize("revision", sorted(REVISIONS))
async def test_a_stored_sample_opens(place, revision, monkeypatch):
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

    assert done.revision == (revision >= "0003")
    assert ("Thanks." in store.transcript(done).text) == (revision >= "0003")
    assert "Thanks." not in store.transcript(done, original=True).text

    if revision >= "0002":
        (counted,) = store.usage.read(date.min, date.max)
        audio_s = pytest.approx(3 * done.duration_s)
        assert (counted.owner_id, counted.counts) == (bob, Counts(audio_s, jobs=3))
        await check_stored_secret(
            store, json.loads((data / "secret.json").read_text()), monkeypatch
        )


async def check_stored_secret(store, secret, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: secret["expires_at"] - 1)
    settings, jobs = Settings(api_keys="bob"), Mock(store=AsyncMock(return_value=(store, {})))
    access = Access(settings, Keyring(settings), jobs)
    grant = await access.admit([secret["value"]], is_socket=True)
    assert (grant.key_id, grant.scope.room) == ("key1", "lobby")
    assert grant.scope.settings == {"language": "en", "redact": ["pci"]}
    assert OpenAIOptions.model_validate(grant.payload).transcription.language == "en"
