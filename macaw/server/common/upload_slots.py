"""How many uploads the server takes at once, in all dialects together."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from macaw.errors import UnavailableError
from macaw.server.common.errors import HttpError
from macaw.server.common.shares import may_take_slot


class UploadSlots:
    """An upload has its slot from the first byte to the last of the answer."""

    def __init__(self, limit: int, key_count: int = 1) -> None:
        self.is_draining = False
        self._limit, self._key_count = limit, key_count
        self._taken: Counter[str] = Counter()

    @contextmanager
    def take(self, key_id: str = "") -> Iterator[None]:
        if self.is_draining:
            raise UnavailableError("the server is shutting down", "shutting_down")
        total = self._taken.total()
        if not may_take_slot(self._taken[key_id], total, self._limit, self._key_count):
            message = f"the server is busy with {total} uploads; try again shortly"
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
