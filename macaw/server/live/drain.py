"""While a stopping gateway lets its calls go on: whom it moves to another, and whom it waits for.

To move a session is to shut it down between two turns. Its clients then send the rest of their
audio to the next gateway, as after any shutdown, and lose nothing.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable

from macaw.server.common.access import Grant
from macaw.server.live.broadcast import HANDOVER_S
from macaw.server.live.client import LiveClient
from macaw.server.live.driver import SessionDriver

# A moved client that still asks here after this long has found no other gateway.
RETURN_AFTER_S = 2

Place = tuple[str, str | None, str | None]
"""A key's id, a room and a participant."""


class Drain:
    def __init__(self, is_revoked: Callable[[Grant], bool]) -> None:
        self._is_revoked = is_revoked
        self._moved_s: dict[Place, list[float]] = defaultdict(list)
        self._returned: set[SessionDriver] = set()

    def advance(self, clients: Iterable[LiveClient], has_other_work: bool) -> bool:
        """Moves the sessions that can go now. Returns whether any call is still under way."""
        sessions: dict[SessionDriver, list[LiveClient]] = defaultdict(list)
        for client in clients:
            if not client.is_closed or client.connection_task or client.may_have_missed_events:
                sessions[client.driver].append(client)
        calls = {
            driver: members
            for driver, members in sessions.items()
            if not all(each.input.is_listener for each in members)
        }
        movable = [driver for driver, members in calls.items() if all(map(self._can_move, members))]
        # Those that came back go only with the last calls, so that the restart follows at once.
        are_last = len(movable) == len(calls) and not has_other_work
        for driver in movable:
            if are_last or driver not in self._returned:
                self._move_between_turns(driver, calls[driver])
        return bool(calls)

    def awaits(self, place: Place) -> bool:
        """Whether a client that was moved from there may come back."""
        ages_s = (time.monotonic() - moved_s for moved_s in self._moved_s.get(place, ()))
        return any(RETURN_AFTER_S <= age_s < HANDOVER_S for age_s in ages_s)

    def note_return(self, place: Place, driver: SessionDriver) -> None:
        self._moved_s[place].remove(max(self._moved_s[place]))
        self._returned.add(driver)

    def _can_move(self, client: LiveClient) -> bool:
        """A client secret may have expired since the socket opened, or be unknown elsewhere."""
        can_enter = not (client.grant.scope or self._is_revoked(client.grant))
        can_send_again = client.outbox.checkpoints and not client.input.format.is_compressed
        return bool(
            client.input.close_reason or (can_enter and can_send_again and client.input.attached)
        )

    def _move_between_turns(self, driver: SessionDriver, members: list[LiveClient]) -> None:
        members = [client for client in members if not client.input.close_reason]
        for client in members:
            client.flush()
        names = (name for client in members for name in client.input.participant_ids)
        if members and all(driver.session.silent_until_ms(name) is not None for name in names):
            for client in members:
                place = client.key_id, client.room, client.input.participant_id
                self._moved_s[place].append(time.monotonic())
            driver.shut_down()
