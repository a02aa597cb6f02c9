"""What usage is counted in."""

from datetime import UTC, date, datetime
from typing import NamedTuple


class Counts(NamedTuple):
    audio_s: float = 0.0
    calls: int = 0
    files: int = 0
    jobs: int = 0

    def plus(self, *others: "Counts") -> "Counts":
        return Counts._make(map(sum, zip(self, *others, strict=True)))

    def rounded(self) -> "Counts":
        return self._replace(audio_s=round(self.audio_s, 3))


class UsageRow(NamedTuple):
    owner_id: int
    day: date
    model: str
    counter: str
    """Who counted it. Each counter writes only its own rows."""
    counts: Counts


def today() -> date:
    return datetime.now(UTC).date()
