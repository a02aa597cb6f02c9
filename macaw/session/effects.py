"""What a session asks of its driver, which does the I/O."""

from dataclasses import dataclass
from enum import Enum, auto

from macaw.errors import MacawError
from macaw.models.side import Answer, Operation
from macaw.protocol.events import Event


@dataclass(frozen=True)
class Send:
    event: Event
    client_id: int | None = None
    """None is every client of the session."""


class Purpose(Enum):
    FINAL = auto()
    EARLY_FINAL = auto()
    """A final started during a pause that may yet turn out too short."""
    PARTIAL = auto()


@dataclass(eq=False)
class Decode:
    """Run an engine, then pass the outcome to `Session.finish_decode`."""

    model: str
    request: Operation
    purpose: Purpose
    outcome: Answer | MacawError | None = None
    first_text: bool = False
    """A partial that may bring a turn's first words, and is worth more than later ones."""


@dataclass(frozen=True)
class Promote:
    """The pause lasted: this early final is now a final."""

    decode: Decode


@dataclass(frozen=True)
class Abandon:
    decode: Decode


Effect = Send | Decode | Promote | Abandon
