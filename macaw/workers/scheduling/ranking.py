"""Which waiting job goes next: the best rank, and within it keys, then sessions, by turns."""

from collections.abc import Callable, Iterable
from enum import IntEnum

from macaw.workers.scheduling.requests import Priority, ScheduledRequest, next_ticket


class Rank(IntEnum):
    STARVING_BULK = 0
    FINAL = 1
    FIRST_PARTIAL = 2
    EARLY = 3
    BULK_WITHIN_SHARE = 4
    PARTIAL = 5
    BULK = 6
    BULK_PARTIAL = 7


def rank_of(job: ScheduledRequest, bulk_rank: Rank) -> Rank:
    """`bulk_rank` depends on how bulk work has fared lately, which the dispatcher knows."""
    if job.is_bulk:
        return Rank.BULK_PARTIAL if job.droppable else bulk_rank
    if job.priority is Priority.FINAL:
        return Rank.FINAL
    if job.early:
        return Rank.EARLY
    return Rank.FIRST_PARTIAL if job.first_text else Rank.PARTIAL


def take_turn(
    jobs: Iterable[ScheduledRequest], rank: Callable[[ScheduledRequest], Rank], now_s: float
) -> ScheduledRequest | None:
    """Chooses a job, and sends its key and its session to the back of that rank's line."""
    ranks = {job: rank(job) for job in jobs}
    if not ranks:
        return None
    best = min(ranks.values())
    line = [job for job in ranks if ranks[job] is best]
    key_id = min(line, key=lambda job: job.key_ticket).owner.key_id
    of_key = [job for job in line if job.owner.key_id == key_id]
    chosen = min(of_key, key=_place_in_key)
    ticket = next_ticket()
    for job in of_key:
        if job is not chosen:
            job.key_ticket = ticket
            if job.owner is chosen.owner:
                job.session_turn = now_s, ticket
    return chosen


def _place_in_key(job: ScheduledRequest) -> tuple[float, int]:
    # Short bulk work overtakes long work, but only what has not waited long.
    since_s, ticket = job.session_turn
    return since_s + (job.audio_s if job.is_bulk else 0), ticket
