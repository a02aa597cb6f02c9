"""The store and its queue, on each database, without a server."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import func, select, text

from macaw.batch.checkpoint import Checkpoint
from macaw.errors import ConfigurationError, EngineError, InvalidInputError
from macaw.jobs import schema
from macaw.jobs.audio import Spool
from macaw.jobs.job import (
    Callback,
    ConflictError,
    NewJob,
    QueueFullError,
    Selection,
    UnknownJobError,
)
from macaw.jobs.queue import MAX_FAILURES, MAX_INTERRUPTIONS, LeaseLostError, Queue
from macaw.jobs.store import Store
from macaw.settings import Settings
from macaw.text.spacing import split_words
from macaw.text.transcript import Notice, Segment, Transcript
from macaw.text.words import Entity, Token, Word


class Desk:
    """One gateway's view of a store."""

    def __init__(self, place, lease_s=60, **settings):
        self.store = Store(Settings(**place, **settings))
        self.queue = Queue(self.store, lease_s)
        self.ann, self.bob = self.store.owner_of("ann"), self.store.owner_of("bob")

    def add(self, owner=None, audio=b"audio", **fields):
        with closing(Spool(self.store.folder.path)) as spool:
            spool.file.write(audio)
            return self.store.add(owner or self.ann, NewJob("macaw", "m", {}, **fields), spool)

    def claim(self, is_full=False):
        return self.queue.claim(["macaw"], is_full)

    def done(self, said, owner=None, **fields):
        job = self.add(owner, **fields)
        self.queue.finish(self.claim(), transcript_of(said))
        return job

    def find(self, phrase, limit=100, **more):
        return self.store.list(self.ann, Selection(limit, phrase=phrase, **more))

    def files(self):
        return os.listdir(self.store.folder.path)  # noqa: PTH208

    def run(self, statement):
        with self.store.database.writing() as connection:
            result = connection.execute(statement)
            return result.scalar() if result.returns_rows else None


def transcript_of(said):
    """Each word takes a second, and a segment has seven."""
    words = [Word(word, at, at + 1, 0.5) for at, word in enumerate(split_words(said))]
    whole = Segment(0, len(words), said, tuple(words))
    return Transcript(tuple(whole.split(words[at : at + 7] for at in range(0, len(words), 7))))


@pytest.fixture
def desk(place):
    return Desk(place)


def test_the_migrations_make_the_tables_that_the_code_expects(desk):
    def is_described(name, *_):
        return not (name or "").startswith("passage_index")

    with desk.store.database.reading() as connection:
        context = MigrationContext.configure(connection, opts={"include_name": is_described})
        assert compare_metadata(context, schema.metadata) == []


def test_a_store_from_a_later_release_is_refused(desk, place):
    desk.run(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(ConfigurationError, match="newer Macaw"):
        Desk(place)


def test_a_transcript_comes_back_whole(desk):
    tokens = (Token(7, b"\xe4\xb8", -0.25),)
    entity = Entity("money", "$5", "5")
    word = Word(" $5\x00", 0.5, 1.25, 0.75, tokens, speaker="Zoë", entity=entity)
    segment = Segment(0.5, 1.25, "$5\n", (word,), tokens, "Zoë", 0.2, 0.1, "en", 1)
    transcript = Transcript((segment,), "en", 2.0, "five", (Notice("a", "b"),), True, 2)
    job = desk.add()
    desk.queue.finish(desk.claim(), transcript)
    assert desk.store.transcript(job) == transcript


def test_an_owner_is_found_again_and_sees_only_its_own(desk, place):
    job = desk.done("a secret plan")
    store = Store(Settings(**place))
    assert (store.owner_of("bob"), store.owner_of("ann")) == (desk.bob, desk.ann)
    for call in (store.get, store.delete):
        with pytest.raises(UnknownJobError):
            call(desk.bob, job.id)
    for phrase in (None, "secret"):
        assert store.list(desk.bob, Selection(10, phrase=phrase)) == []
        assert [each.id for each in store.list(desk.ann, Selection(10, phrase=phrase))] == [job.id]


def test_gateways_that_race_never_claim_the_same_job(place):
    desks = [Desk(place), Desk(place)]
    ids = [desks[0].add().id for _ in range(12)]
    with ThreadPoolExecutor(4) as pool:
        claims = pool.map(lambda desk: list(iter(desk.claim, None)), desks * 2)
        assert sorted(claim.job.id for each in claims for claim in each) == sorted(ids)


def test_keys_take_turns_and_a_full_gateway_still_starts_a_newcomer(desk):
    first, second, third = (desk.add().id for _ in range(3))
    assert [desk.claim().job.id, desk.claim().job.id] == [first, second]
    assert desk.claim(is_full=True) is None
    late, later = (desk.add(desk.bob).id for _ in range(2))
    assert desk.claim(is_full=True).job.id == late
    assert desk.claim(is_full=True) is None
    assert [desk.claim().job.id, desk.claim().job.id] == [later, third]


def test_a_job_whose_lease_ended_goes_on_elsewhere_and_the_old_run_changes_nothing(place):
    dead, alive = Desk(place, lease_s=-1), Desk(place)
    job, old = dead.add(), dead.claim()
    segments = transcript_of("one two three four five six seven eight").segments
    for at, segment in enumerate(segments):
        dead.queue.save(old, 0.5, Checkpoint((segment,), {"at": at}))
    assert alive.claim() is None
    alive.queue.renew([])
    new = alive.claim()
    assert alive.queue.checkpoint(new) == Checkpoint(segments, {"at": 1})
    with pytest.raises(LeaseLostError):
        dead.queue.finish(old, transcript_of("stale"))
    assert alive.queue.renew([old.lease, new.lease]) == {new.lease}
    alive.queue.finish(new, transcript_of("fresh"))
    assert alive.store.transcript(job).text == "fresh"
    assert alive.queue.checkpoint(new) is None


def test_a_job_that_gateways_keep_dying_on_fails_unless_it_makes_headway(place):
    desk = Desk(place, lease_s=-1)
    job = desk.add()
    for run in range(MAX_INTERRUPTIONS + 3):
        claim = desk.claim()
        if run == 3:
            desk.queue.save(claim, 0.1, Checkpoint((), {}))
        desk.queue.renew([])
    assert desk.store.get(desk.ann, job.id).error_code == "interrupted"
    assert desk.files() == []


def test_a_failing_job_waits_between_tries_and_then_fails_with_its_cause(desk):
    job = desk.add()
    for _ in range(MAX_FAILURES):
        desk.run(schema.jobs.update().values(due_at=0))
        desk.queue.fail(desk.claim(), EngineError("the worker died"), may_retry=True)
        assert desk.claim() is None
    job = desk.store.get(desk.ann, job.id)
    assert (job.status, job.error_message) == ("failed", "the worker died")


def test_an_idempotency_key_gives_the_same_job_even_when_the_queue_is_full(place):
    desk = Desk(place, max_queued_jobs=1)
    job = desk.add(idempotency_key="k", request_digest="a")
    assert desk.add(idempotency_key="k", request_digest="a").id == job.id
    with pytest.raises(ConflictError):
        desk.add(idempotency_key="k", request_digest="b")
    with pytest.raises(QueueFullError, match="MACAW_MAX_QUEUED_JOBS"):
        desk.add()
    assert len(desk.files()) == 1
    assert desk.add(desk.bob, idempotency_key="k", request_digest="a").id != job.id


def test_audio_counts_against_the_limit_until_it_is_deleted(place):
    desk = Desk(place, max_job_audio_bytes=12)
    desk.done("gone")
    kept = desk.done("kept", keep_audio=True)
    desk.add()
    with pytest.raises(QueueFullError, match="MACAW_MAX_JOB_AUDIO_BYTES"):
        desk.add()
    desk.store.delete(desk.ann, kept.id)
    desk.add()
    assert len(desk.files()) == 2


def test_deleting_erases_everything(desk, place):
    done = desk.done("erase me", keep_audio=True, callback=Callback("http://127.0.0.1/"))
    running, claim = desk.add(), desk.claim()
    desk.queue.save(claim, 0.5, Checkpoint(transcript_of("half").segments, {}))
    desk.store.delete(desk.ann, done.id)
    assert desk.store.delete(desk.ann, running.id).status == "cancelled"
    with pytest.raises(LeaseLostError):
        desk.queue.save(claim, 0.6, Checkpoint((), {}))
    for name in ("audio", "requests", "checkpoints", "transcripts", "passages", "callbacks"):
        assert desk.run(select(func.count()).select_from(schema.metadata.tables[name])) == 0, name
    assert (desk.files(), desk.find("erase")) == ([], [])
    assert not any(b"erase" in path.read_bytes() for path in place["data_dir"].glob("macaw.db*"))


def test_the_sweep_takes_old_results_unused_uploads_and_abandoned_files(desk):
    old, new = desk.done("old", keep_audio=True), desk.done("new", keep_audio=True)
    owed = desk.done("owed", callback=Callback("http://127.0.0.1/"))
    long_ago = schema.jobs.update().values(finished_at=time.time() - 31 * 86_400)
    desk.run(long_ago.where(schema.jobs.c.id.in_([old.id, owed.id])))
    with closing(Spool(desk.store.folder.path)) as upload:
        desk.store.add_upload(desk.ann, upload)
    desk.run(schema.audio.update().where(schema.audio.c.name == upload.name).values(expires_at=1))
    desk.store.sweep()
    assert desk.files() == [new.audio_name]
    for name in ("abandoned", "arriving"):
        (desk.store.folder.path / name).touch()
    for name in ("abandoned", new.audio_name):
        os.utime(desk.store.folder.path / name, (1, 1))
    desk.store.sweep_folder()
    assert set(desk.files()) == {"arriving", new.audio_name}
    assert [job.id for job in desk.store.list(desk.ann, Selection(9))] == [owed.id, new.id]


def test_search_finds_phrases_in_any_spelling_and_takes_no_syntax(desk):
    desk.done("The Café near O'Brien's cost $1,000 OR more. 我们在北京大学 Привет, हिन्दी भाषा")
    found = [
        "cafe",
        "CAFÉ near",
        "o\u2019brien",
        "1000 or more",
        "北京",
        "привет",
        "हिन्दी",
        '"cafe',
    ]
    for phrase in [*found, "cafe*", "(cafe) & near:\\\x00"]:
        assert len(desk.find(phrase)) == 1, phrase
    for phrase in ["caf*", "near cafe", "cafe OR tea", "cafe | tea", "!tea", "京北", "'", "%", " "]:
        assert desk.find(phrase) == [], phrase
    assert desk.find("cafe near")[0].hits[0][:2] == (1, 3)
    with pytest.raises(InvalidInputError, match="limit"):
        desk.find("a " * 25)


def test_search_finds_each_phrase_once_wherever_it_lies_in_a_long_text(desk):
    desk.done(" ".join(f"w{at}" for at in range(17_000)))
    for first in (0, 105, 127, 128, 151, 255, 16_500, 16_976):
        (job,) = desk.find(" ".join(f"w{at}" for at in range(first, first + 24)))
        assert [hit[:2] for hit in job.hits] == [(first, first + 24)]


def test_search_pages_through_jobs_with_few_hits_and_with_many(desk):
    passage_counts = [1, 45, 3, 30, 30, 1]
    ids = [desk.done(("echo" + " x" * 127 + " ") * count).id for count in passage_counts]
    found = desk.find("echo")
    assert [job.id for job in found] == ids[::-1]
    for job, count in zip(found, passage_counts[::-1], strict=True):
        assert [hit.start_s for hit in job.hits] == [128 * at for at in range(min(count, 20))]
    assert [job.id for job in desk.find("echo", 2, older_than=ids[3])] == [ids[2], ids[1]]
