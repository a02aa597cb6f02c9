"""How many uploads the server takes at once, in all dialects together."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from macaw.errors import UnavailableError
from macaw.server.common.errors import HttpError


class UploadSlots:
    """At `app.state.uploads`. A slot is held from the first byte to the last of the answer."""

    def __init__(self, limit: int) -> None:
        self.is_draining = False
        self._limit = limit
        self._taken = 0

    @contextmanager
    def take(self) -> Iterator[None]:
        if self.is_draining:
            raise UnavailableError("the server is shutting down", "shutting_down")
        if self._taken >= self._limit:
            message = f"the server is busy with {self._limit} uploads; try again shortly"
            raise HttpError(429, "too_many_uploads", message)
        self._taken += 1
        try:
            yield
        finally:
            self._taken -= 1

    async def drain(self) -> None:
        """Refuse new uploads, and return once those in hand are answered."""
        self.is_draining = True
        while self._taken:
            await asyncio.sleep(0.025)
