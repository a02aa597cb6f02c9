"""A client for a running Macaw server. Importing it loads no model runtime.

Start at `client.py`; `live.py` is the live session.
"""

from macaw.client.client import Client, Entity, Segment, Transcript, UploadWarning, Word
from macaw.client.live import LiveSession
from macaw.errors import MacawError
from macaw.protocol.events import (
    AudioCleared,
    DtmfDigit,
    Error,
    Event,
    FinalTranscript,
    PartialTranscript,
    SessionClosed,
    SessionConfigured,
    SessionCreated,
    SessionResumed,
    SessionWarning,
    SpeakerLocked,
    SpeakerReleased,
    SpeakerSuppressed,
    SpeechEnded,
    SpeechStarted,
    StateChanged,
    TimedEntity,
    TimedWord,
    TurnPaused,
    TurnResumed,
)

__all__ = [
    "AudioCleared",
    "Client",
    "DtmfDigit",
    "Entity",
    "Error",
    "Event",
    "FinalTranscript",
    "LiveSession",
    "MacawError",
    "PartialTranscript",
    "Segment",
    "SessionClosed",
    "SessionConfigured",
    "SessionCreated",
    "SessionResumed",
    "SessionWarning",
    "SpeakerLocked",
    "SpeakerReleased",
    "SpeakerSuppressed",
    "SpeechEnded",
    "SpeechStarted",
    "StateChanged",
    "TimedEntity",
    "TimedWord",
    "Transcript",
    "TurnPaused",
    "TurnResumed",
    "UploadWarning",
    "Word",
]
