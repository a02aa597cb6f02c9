"""Measures stored jobs: through kills, against uploads, beside live calls, and in great numbers.

    python -m benchmarks.jobs --manifest read.jsonl
    python -m benchmarks.jobs --manifest read.jsonl --parts kills scale --databases sqlite

`kills`, `again` and `scale` use the tests' scripted engine, and start a PostgreSQL of their own.
"""

import argparse
import asyncio
import contextlib
import random
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, cycle, islice
from pathlib import Path
from statistics import median

import numpy as np
import psutil

from benchmarks.corpus import Clip, random_call, read_clips
from benchmarks.live import measure_calls
from benchmarks.report import HEADER, Row, describe_machine
from benchmarks.servers import Server, macaw_server
from macaw.audio import SAMPLE_RATE
from macaw.jobs import schema, search
from macaw.jobs.store import Store
from macaw.settings import Settings
from macaw.text.transcript import Segment, Transcript
from macaw.text.words import Word
from tests.support.clips import wav
from tests.support.job_kills import through_kills, windows_heard_again
from tests.support.jobs import JobApi, running_postgres
from tests.support.server import scripted_server
from tests.support.uploads import TRANSCRIPTIONS

_VOCABULARY = [f"w{rank}" for rank in range(1, 20_001)]
_ZIPF = list(accumulate(1 / rank for rank in range(1, 20_001)))
_WORDS_PER_JOB = 40
# At either size, `needle` is in 20 jobs. So each query but the last fills one page.
_QUERIES = {
    "List": {},
    "Search for a common word": {"q": "w1"},
    "Search for a rare word": {"q": "needle"},
    "Search for a phrase": {"q": "w1 w2"},
    "Search for a phrase with a rare word": {"q": "w1 needle"},
    "Search without a hit": {"q": "absent"},
}


def kills(folder: Path, place: dict) -> Iterator[Row]:
    outcome = through_kills(folder, place, 200, 20)
    yield Row("Of 20 kills, those while jobs ran", outcome.kills_under_load)
    for name in ("lost", "doubled", "wrong_texts", "missing_callbacks"):
        yield Row(f"Of 200 jobs: {name.replace('_', ' ')}", getattr(outcome, name), at_most=0)


def again(folder: Path, place: dict) -> Iterator[Row]:
    count, is_right = windows_heard_again(folder, place, 30)
    # One worker has two windows in flight, and finishes two in the second between checkpoints.
    yield Row("Of 30 windows, those heard again after a kill", count, at_most=4)
    yield Row("Texts changed by that kill", int(not is_right), at_most=0)


def scale(folder: Path, place: dict) -> Iterator[Row]:
    store, figures = Store(Settings(**place)), []
    with scripted_server(folder, **place) as server, JobApi(server.url) as api:
        for numbers in (range(1, 1001), range(1001, 100_001)):
            _fill(store, numbers)
            times_ms = {name: _median_ms(api, query) for name, query in _QUERIES.items()}
            figures.append((times_ms, psutil.Process(server.process.pid).memory_info().rss / 1e6))
    (few_ms, few_mb), (many_ms, many_mb) = figures
    for name in _QUERIES:
        yield Row(f"{name}, 100,000 jobs against 1,000, ms", many_ms[name], few_ms[name], 3)
    yield Row("Gateway memory, 100,000 jobs against 1,000, MB", many_mb, few_mb, 1.1)


def _median_ms(api: JobApi, query: dict) -> float:
    return 1000 * median(_timed(lambda: api.listed(**query)) for _ in range(21))


def _fill(store: Store, numbers: range) -> None:
    """Finished jobs, with all that listing and searching read."""
    chance, owner_id = random.Random(numbers.start), store.owner_of(None)
    shared = {"owner_id": owner_id, "dialect": "macaw", "status": "done", "model": "scripted"}
    shared |= {"redact": [], "keep_audio": False, "progress": 1, "failures": 0}
    shared |= dict.fromkeys(("created_at", "finished_at"), time.time())
    with store.database.writing() as connection:
        rows = [{"number": number, "id": str(uuid.uuid4()), **shared} for number in numbers]
        connection.execute(schema.jobs.insert(), rows)
        for number in numbers:
            said = chance.choices(_VOCABULARY, cum_weights=_ZIPF, k=_WORDS_PER_JOB)
            said += ["w1", "needle"] if number <= 1000 and number % 50 == 0 else []
            words = tuple(Word(f" {word}", at, at + 1, 1) for at, word in enumerate(said))
            transcript = Transcript((Segment(0, len(words), "", words),))
            passages = search.passage_rows(transcript, owner_id, store.database.is_sqlite)
            search.index(connection, number, passages)
        if not store.database.is_sqlite:  # As autovacuum would have, had the jobs come slowly.
            connection.exec_driver_sql("ANALYZE")


def throughput(server: Server, clips: list[Clip], options: argparse.Namespace) -> Iterator[Row]:
    """The uploads of short files go six at a time, which keeps the workers busy."""
    short = [wav(clip.audio) for clip in islice(cycle(clips), options.files)]
    fields = {"language": clips[0].language, "response_format": "verbose_json"}
    fields["timestamp_granularities[]"] = "word"  # A job always has word times.
    with JobApi(server.url) as api, ThreadPoolExecutor(6) as pool:

        def upload(file: bytes) -> None:
            api.post(TRANSCRIPTIONS, files={"file": file}, data=fields).raise_for_status()

        def as_uploads(files: list[bytes]) -> float:
            return _timed(lambda: list(pool.map(upload, files)))

        def as_jobs(files: list[bytes]) -> float:
            started_s = time.time()
            ids = [api.submit(file, **fields) for file in files]
            while api.listed(status="queued", limit=1) or api.listed(status="running", limit=1):
                time.sleep(1)
            jobs = api.listed(status="done", limit=len(ids))
            assert {job["id"] for job in jobs} == set(ids)
            return max(job["finished_at"] for job in jobs) - started_s

        as_jobs(short[:2])
        long = [_joined(clips, options.minutes * 60)]
        for what, files in ((f"{len(short)} short files", short), (f"{options.minutes} min", long)):
            # In this order, a machine that slows down or speeds up favours neither.
            a, b, c, d = (way(files) for way in (as_uploads, as_jobs, as_jobs, as_uploads))
            yield Row(f"{what}, jobs against uploads, s", (b + c) / 2, (a + d) / 2, 1.05)


def live(server: Server, clips: list[Clip], options: argparse.Namespace) -> Iterator[Row]:
    calls = [random_call(clips, options.turns, 0)]
    idle = asyncio.run(measure_calls(server, calls))
    with JobApi(server.url) as api:
        file = _joined(clips, 60)
        for _ in range(10 * options.turns):
            api.submit(file, language=clips[0].language)
        busy = asyncio.run(measure_calls(server, calls))
        assert api.listed(status="queued"), "the queue ran dry"
    yield Row("Final p95, full queue against idle, ms", busy.final_p95_ms, idle.final_p95_ms, 1.5)


def _joined(clips: list[Clip], duration_s: int) -> bytes:
    pause = np.zeros(SAMPLE_RATE // 2, np.float32)
    audio = np.concatenate([part for clip in clips for part in (clip.audio, pause)])
    return wav(np.resize(audio, duration_s * SAMPLE_RATE))


def _timed(work: Callable[[], object]) -> float:
    started_s = time.monotonic()
    work()
    return time.monotonic() - started_s


@contextlib.contextmanager
def _new_store(database: str) -> Iterator[tuple[Path, dict]]:
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        place: dict = {"data_dir": folder / "data"}
        if database == "postgresql":
            place["database_url"] = stack.enter_context(running_postgres())()
        yield folder, place


def main() -> None:
    scripted = {part.__name__: part for part in (kills, again, scale)}
    parts, databases = [*scripted, "throughput", "live"], ["sqlite", "postgresql"]
    parser = argparse.ArgumentParser(
        "python -m benchmarks.jobs", None, __doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("--manifest", type=Path, required=True, help=read_clips.__doc__)
    add("--model", default="whisper-base")
    add("--parts", nargs="+", choices=parts, default=parts)
    add("--databases", nargs="+", choices=databases, default=databases)
    add("--files", type=int, default=100, help="the short files of `throughput`")
    add("--minutes", type=int, default=10, help="the length of its long file")
    add("--turns", type=int, default=30, help="of the call in `live`")
    options = parser.parse_args()
    print(f"{describe_machine()}\n\n{HEADER}", flush=True)
    for name in (name for name in options.parts if name in scripted):
        for database in options.databases:
            with _new_store(database) as (folder, place):
                for row in scripted[name](folder, place):
                    print(f"| {database}: {str(row)[2:]}", flush=True)
    for name in (name for name in options.parts if name not in scripted):
        clips, part = read_clips(options.manifest), throughput if name == "throughput" else live
        with (
            _new_store("sqlite") as (folder, _),
            macaw_server(options.model, MACAW_DATA_DIR=str(folder)) as server,
        ):
            for row in part(server, clips, options):
                print(row, flush=True)


if __name__ == "__main__":
    main()
