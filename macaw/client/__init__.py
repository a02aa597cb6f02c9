"""A client for a running Macaw server. Importing it loads no model runtime.

Start at `client.py`; `live.py` is the live session, and `jobs.py` has stored jobs.
"""

from macaw.client.client import Client
from macaw.client.jobs import Job, JobCallback, JobError, Jobs, SearchHit
from macaw.client.live import LiveSession
from macaw.client.results import Entity, Segment, Transcript, UploadWarning, Word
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
    "Job",
    "JobCallback",
    "JobError",
    "Jobs",
    "LiveSession",
    "MacawError",
    "PartialTranscript",
    "SearchHit",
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
