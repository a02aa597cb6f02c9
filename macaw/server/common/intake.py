"""Whether the gateway still takes new work."""

import time

from macaw.errors import UnavailableError

PROMISE_S = 1.0


def shutting_down() -> UnavailableError:
    return UnavailableError("the server is shutting down", "shutting_down")


class Intake:
    def __init__(self) -> None:
        self.is_closing = False
        self._promised_until_s = 0.0

    @property
    def is_closed(self) -> bool:
        return self.is_closing and time.monotonic() >= self._promised_until_s

    def promise(self) -> None:
        """A proxy is about to send work that it cannot send twice, so a stop must still take it."""
        if self.is_closing:
            raise shutting_down()
        self._promised_until_s = time.monotonic() + PROMISE_S
