"""What a client can ask of a session, in any wire dialect."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Configure:
    changes: Mapping[str, Any]


@dataclass(frozen=True)
class AppendAudio:
    data: bytes
    participant_id: str | None = None
    """None is the client's own participant, or its `channel_participants`."""
    step_s: float = math.inf
    """Of compressed audio, about this much is decoded now. Further commands bring the rest."""


@dataclass(frozen=True)
class Leave:
    participant_id: str


@dataclass(frozen=True)
class Commit:
    participant_id: str | None = None
    """None is every participant of the client."""
    at_pause: bool = False
    """Speech that has paused ends where it stopped, so that its early decode is the final."""


@dataclass(frozen=True)
class PressKey:
    """The phone network tells of a key press."""

    key: str
    participant_id: str


@dataclass(frozen=True)
class Clear:
    """Discard the audio that is not yet part of an ended turn."""


@dataclass(frozen=True)
class Continue:
    """The audio to come is the rest of another session's, whose clock goes on."""

    timestamp_ms: int
    start_ms: Mapping[str, int]


@dataclass(frozen=True)
class Close:
    reason: str = "client_close"


@dataclass(frozen=True)
class Cancel:
    reason: str = "client_cancel"


Command = Configure | AppendAudio | Leave | Commit | PressKey | Clear | Continue | Close | Cancel
