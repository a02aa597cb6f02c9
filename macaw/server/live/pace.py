"""Tells audio that comes as it is spoken from audio that is sent ahead of real time."""

OPENING_CREDIT_S = 1.0
# A client that was quiet may hand over a whole turn at once, as push-to-talk does.
MAX_CREDIT_S = 30.0
# With these two, a caller who has caught up after a burst counts as paced again within 2 s.
MAX_DEBT_S = 0.5
MAX_SPEED = 1.25


class Pace:
    def __init__(self) -> None:
        self.is_ahead = False
        self._credit_s = OPENING_CREDIT_S

    def note_wait(self, duration_s: float) -> None:
        """Time passed in which the client was free to send."""
        self._credit_s = min(self._credit_s + MAX_SPEED * duration_s, MAX_CREDIT_S)

    def note_audio(self, duration_s: float) -> None:
        self._credit_s = max(self._credit_s - duration_s, -MAX_DEBT_S)
        self.is_ahead = self._credit_s < 0

    def forgive_outage(self) -> None:
        if not self.is_ahead:
            self._credit_s = MAX_CREDIT_S
