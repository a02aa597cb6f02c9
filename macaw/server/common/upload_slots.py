"""How many uploads the server takes at once, in all dialects together."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from macaw.errors import UnavailableError
from macaw.server.common.errors import HttpError
from macaw.server.common.keyring import Keyring
from macaw.server.common.shares import may_take_slot


class UploadSlots:
    """An upload has its slot from the first byte to the last of the answer."""

    def __init__(self, limit: int, keyring: Keyring) -> None:
        self.is_draining = False
        self._limit, self._keyring = limit, keyring
        self._taken: Counter[str] = Counter()

    @contextmanager
    def take(self, key_id: str = "") -> Iterator[None]:
        if self.is_draining:
            raise UnavailableError("the server is shutting down", "shutting_down")
        held, total = self._taken[key_id], self._taken.total()
        if not may_take_slot(held, total, self._limit, len(self._keyring.key_ids)):
            message = f"the server is busy with {total} uploads; try again shortly"
            raise HttpError(429, "too_many_uploads", message)
        if held >= self._keyring.settings_of(key_id).max_queued_uploads:
            message = f"this key has {held} uploads under way, its limit; try again shortly"
            raise HttpError(429, "too_many_uploads", message)
        self._taken[key_id] += 1
        try:
            yield
        finally:
            self._taken[key_id] -= 1

    async def drain(self) -> None:
        """Refuse new uploads, and return once those in hand are answered."""
        self.is_draining = True
        while self._taken.total():
            await asyncio.sleep(0.025)
