"""Finds a phrase in an owner's transcripts, through the database's full-text index.

A transcript is indexed in overlapping passages, because PostgreSQL loses count of positions in a
long text, and so that a hit's times can be had without loading hours of words. Terms are
letters and digits alone, so both databases find the same and no query can be syntax.
Each starts with its owner's id, so a search never reads the entries of another.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from sqlalchemy import Connection, select, text

from macaw.errors import InvalidInputError
from macaw.jobs.job import Hit, Json
from macaw.jobs.schema import passages
from macaw.text.search import occurrences, terms_of
from macaw.text.transcript import Transcript
from macaw.text.words import whole_words

MAX_QUERY_TERMS = 24
MAX_HITS_PER_JOB = 20
_PASSAGE_WORDS = 128
_CONTEXT_WORDS = 5
# A passage's id is its job's number, and then its position counted down. So the order of falling
# ids is the newest job first, and within a job the earliest passage first.
_POSITION_BITS = 20
_LAST_POSITION = (1 << _POSITION_BITS) - 1
_BATCH = 2 * MAX_HITS_PER_JOB
_MATCHING_IDS = {
    "sqlite": "SELECT rowid FROM passage_index WHERE passage_index MATCH :query"
    " AND rowid < :below ORDER BY rowid DESC LIMIT :count",
    "postgresql": "SELECT id FROM passages WHERE terms @@ CAST(:query AS tsquery)"
    " AND id < :below ORDER BY id DESC LIMIT :count",
}


def passage_rows(transcript: Transcript, owner_id: int, is_sqlite: bool) -> list[Json]:
    """Their ids lack the job's number, which `index` adds."""
    rows: list[Json] = []
    for channel in sorted({segment.channel for segment in transcript.segments}):
        words = [
            (word.text, round(word.start_s, 3), round(word.end_s, 3))
            for segment in transcript.segments
            if segment.channel == channel
            for word in whole_words(segment.words)
        ]
        for first in range(0, len(words), _PASSAGE_WORDS):
            # A phrase that starts in this passage may run on into the next.
            part = words[first : first + _PASSAGE_WORDS + MAX_QUERY_TERMS]
            terms = [f"{owner_id}x{term}" for word, *_ in part for term in terms_of(word)]
            if not is_sqlite:
                terms = [f"'{term}':{position}" for position, term in enumerate(terms, 1)]
            rows.append({"terms": " ".join(terms), "words": part})
    return sorted(rows, key=lambda row: row["words"][0][1])


def index(connection: Connection, job_number: int, rows: list[Json]) -> None:
    """Replaces what the job had in the index."""
    connection.execute(passages.delete().where(passages.c.job_number == job_number))
    top = job_number << _POSITION_BITS | _LAST_POSITION
    numbered = [{**row, "id": top - at, "job_number": job_number} for at, row in enumerate(rows)]
    if numbered:
        connection.execute(passages.insert(), numbered[::-1])  # FTS5 is quickest with rising ids.


def find(
    connection: Connection, owner_id: int, phrase: str, below_number: int | None
) -> Iterator[dict[int, tuple[Hit, ...]]]:
    """Hits by job number, a few jobs at a time, the newest first."""
    terms = terms_of(phrase)
    if len(terms) > MAX_QUERY_TERMS:
        message = f"q has {len(terms)} words, and the limit is {MAX_QUERY_TERMS}"
        raise InvalidInputError(message, "invalid_value", "q")
    owned, dialect = [f"{owner_id}x{term}" for term in terms], connection.dialect.name
    query = f'"{" ".join(owned)}"' if dialect == "sqlite" else "'" + "' <-> '".join(owned) + "'"
    below = (below_number or 1 << 42) << _POSITION_BITS
    while terms:
        values = {"query": query, "below": below, "count": _BATCH}
        ids = connection.scalars(text(_MATCHING_IDS[dialect]), values).all()
        groups = [list(group) for _, group in groupby(ids, lambda id: id >> _POSITION_BITS)]
        if len(ids) == _BATCH and len(groups) > 1:
            groups.pop()  # That job may have more, so it starts the next batch.
        wanted = [id for group in groups for id in group]
        found = select(passages.c.job_number, passages.c.words).where(passages.c.id.in_(wanted))
        hits: dict[int, list[Hit]] = {}
        for number, words in connection.execute(found.order_by(passages.c.id.desc())):
            if len(hits.setdefault(number, [])) < MAX_HITS_PER_JOB:
                hits[number] += _hits(words, terms)
        yield {n: tuple(sorted(each)[:MAX_HITS_PER_JOB]) for n, each in hits.items() if each}
        if len(ids) < _BATCH:
            return
        below = wanted[-1] >> _POSITION_BITS << _POSITION_BITS


def _hits(words: list[Any], terms: list[str]) -> Iterator[Hit]:
    texts = [word for word, *_ in words]
    for first, last in occurrences(map(terms_of, texts), terms):
        if first < _PASSAGE_WORDS:  # Or it is the next passage's.
            context = texts[max(0, first - _CONTEXT_WORDS) : last + 1 + _CONTEXT_WORDS]
            yield Hit(words[first][1], words[last][2], "".join(context).strip())
