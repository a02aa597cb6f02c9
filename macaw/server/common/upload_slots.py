"""How many uploads the server takes at once, in all dialects together."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from macaw.server.common.errors import HttpError
from macaw.server.common.intake import Intake, shutting_down
from macaw.server.common.keyring import Keyring
from macaw.server.common.shares import may_take_slot


class UploadSlots:
    """An upload has its slot from the first byte to the last of the answer."""

    def __init__(self, limit: int, keyring: Keyring, intake: Intake) -> None:
        self._limit, self._keyring, self._intake = limit, keyring, intake
        self._taken: Counter[str] = Counter()

    @property
    def is_busy(self) -> bool:
        """Whether any upload is under way, or may still come."""
        return bool(self._taken.total()) or not self._intake.is_closed

    @contextmanager
    def take(self, key_id: str = "") -> Iterator[None]:
        if self._intake.is_closed:
            raise shutting_down()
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
        """For when the intake is closing. Returns once the uploads in hand are answered."""
        while self.is_busy:
            await asyncio.sleep(0.025)
