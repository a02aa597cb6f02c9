"""Which waiting request goes next: the best rank, then keys and their sessions in rotation."""

from collections.abc import Iterable
from enum import IntEnum

from macaw.workers.scheduling.requests import Owner, Priority, ScheduledRequest, next_ticket


class Rank(IntEnum):
    STARVING_BULK = 0
    FINAL = 1
    FIRST_PARTIAL = 2
    EARLY = 3
    BULK_WITHIN_SHARE = 4
    PARTIAL = 5
    BULK = 6
    BULK_PARTIAL = 7


def rank_of(request: ScheduledRequest, bulk_rank: Rank = Rank.BULK) -> Rank:
    """`bulk_rank` depends on how bulk work has fared lately, which the dispatcher knows."""
    if request.is_bulk:
        return Rank.BULK_PARTIAL if request.droppable else bulk_rank
    if request.priority is Priority.FINAL:
        return Rank.FINAL
    if request.early:
        return Rank.EARLY
    return Rank.FIRST_PARTIAL if request.first_text else Rank.PARTIAL


def choose_next(
    requests: Iterable[ScheduledRequest], bulk_rank: Rank, now_s: float
) -> ScheduledRequest | None:
    """Chooses a request. Its key and its session then go last among those of that rank."""
    ranks = {request: rank_of(request, bulk_rank) for request in requests}
    if not ranks:
        return None
    best = min(ranks.values())
    line = [request for request in ranks if ranks[request] is best]
    key_id = min(line, key=lambda request: request.key_ticket).owner.key_id
    of_key = [request for request in line if request.owner.key_id == key_id]
    chosen = min(_next_of_each_owner(of_key), key=_place_in_key)
    ticket = next_ticket()
    for request in of_key:
        if request is not chosen:
            request.key_ticket = ticket
            if request.owner is chosen.owner:
                request.session_place = now_s, ticket
    return chosen


def _next_of_each_owner(requests: list[ScheduledRequest]) -> Iterable[ScheduledRequest]:
    """A file's results are taken in order, so its reading stops while the oldest one is missing."""
    first_of: dict[Owner, ScheduledRequest] = {}
    for request in sorted(requests, key=lambda each: (not each.is_retry, each.queued_s)):
        first_of.setdefault(request.owner, request)
    return first_of.values()


def _place_in_key(request: ScheduledRequest) -> tuple[float, int]:
    # Short bulk work overtakes long work, but only what has not waited long.
    since_s, ticket = request.session_place
    return since_s + (request.audio_s if request.is_bulk else 0), ticket
