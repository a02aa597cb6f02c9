"""What a session tells its clients. Fields are named as on the wire; `seq` is added in sending.

Times ending in `_ms` count from the session's first audio sample.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from macaw.protocol.states import State
from macaw.text.transcript import Notice, Transcript
from macaw.text.words import Entity, Word

SessionWarning = Notice

DEFAULT_PARTICIPANT = "default"
"""The id of the first speaker who gives none."""

CUT_SHORT = Notice(
    "turn_cut_short", "the server stopped in mid-turn, so this is not all that was said"
)

_NOT_ON_THE_WIRE = {"wire": False}


@dataclass(frozen=True)
class Event:
    type: ClassVar[str]


@dataclass(frozen=True)
class SessionCreated(Event):
    type: ClassVar[str] = "session.created"
    session_id: str
    model: str
    config: dict[str, Any]
    resume_token: str
    participant_id: str
    timestamp_ms: int = 0
    """The session's clock, which is past 0 for whoever joins a room late."""
    state: State = State.INIT
    active_speaker_id: str | None = None
    """Who holds the speaker lock."""
    warnings: tuple[SessionWarning, ...] | None = None
    participants: tuple[str, ...] = field(default=(), kw_only=True)
    """Everyone who may speak, this client included."""


@dataclass(frozen=True)
class SessionConfigured(Event):
    type: ClassVar[str] = "session.configured"
    config: dict[str, Any]
    warnings: tuple[SessionWarning, ...] | None = None


@dataclass(frozen=True)
class SessionResumed(Event):
    type: ClassVar[str] = "session.resumed"
    session_id: str
    received_bytes: int
    """Audio bytes in the order sent, whether as binary frames or in `participant.audio`."""
    received_commands: int
    """Text frames other than `participant.audio`, refused ones included."""


@dataclass(frozen=True)
class Checkpoint:
    """Which of a socket's audio is done with, and where on the clock the rest begins."""

    settled_bytes: int
    """Binary frames are done with up to here. Bytes count as in `SessionResumed`."""
    named_bytes: dict[str, int]
    """The same for each participant of `participant.audio`."""
    timestamp_ms: int
    start_ms: dict[str, int]
    """By participant. A new session takes these two in `session.continue`."""


@dataclass(frozen=True)
class AudioSettled(Event):
    type: ClassVar[str] = "session.checkpoint"
    checkpoint: Checkpoint


@dataclass(frozen=True)
class SessionContinued(Event):
    type: ClassVar[str] = "session.continued"
    timestamp_ms: int


@dataclass(frozen=True)
class StateChanged(Event):
    type: ClassVar[str] = "session.state"
    state: State
    timestamp_ms: int


@dataclass(frozen=True)
class ParticipantsChanged(Event):
    type: ClassVar[str] = "session.participants"
    participants: tuple[str, ...]


@dataclass(frozen=True)
class TurnEvent(Event):
    segment_id: int
    participant_id: str


@dataclass(frozen=True)
class SpeechStarted(TurnEvent):
    type: ClassVar[str] = "vad.speech_start"
    timestamp_ms: int
    detected_at_ms: int
    speech_start_time: float
    source: str


@dataclass(frozen=True)
class SpeechEnded(TurnEvent):
    type: ClassVar[str] = "vad.speech_end"
    timestamp_ms: int
    detected_at_ms: int
    reason: str


@dataclass(frozen=True)
class PartialTranscript(TurnEvent):
    type: ClassVar[str] = "transcript.partial"
    text: str
    stable_text: str
    timestamp_ms: int
    confidence: float = field(default=0.0, compare=False, repr=False, metadata=_NOT_ON_THE_WIRE)


@dataclass(frozen=True)
class TimedWord:
    """A `Word` as the wire has it."""

    word: str
    start_ms: int
    end_ms: int
    probability: float
    speaker: str | None = None

    @classmethod
    def of(cls, word: Word) -> Self:
        times_ms = round(1000 * word.start_s), round(1000 * word.end_s)
        return cls(word.text.strip(), *times_ms, round(word.probability, 4), word.speaker)


@dataclass(frozen=True)
class TimedEntity:
    """A value that `smart_format` found."""

    type: str
    text: str
    value: str
    start_ms: int
    end_ms: int

    @classmethod
    def of(cls, entity: Entity, word: Word) -> Self:
        times_ms = round(1000 * word.start_s), round(1000 * word.end_s)
        return cls(entity.type, entity.text, entity.value or "", *times_ms)


@dataclass(frozen=True)
class FinalTranscript(TurnEvent):
    type: ClassVar[str] = "transcript.final"
    text: str
    start_ms: int
    end_ms: int
    language: str | None
    confidence: float
    reason: str
    """Why the turn ended."""
    words: tuple[TimedWord, ...] | None = None
    token_logprobs: tuple[tuple[bytes, float], ...] = field(default=(), metadata=_NOT_ON_THE_WIRE)
    match: str | None = field(default=None, metadata={"null_with": "expects_answer"})
    """With `expect`: the phrase as listed, the value or the sentence; None if nothing fits."""
    expects_answer: bool = field(default=False, metadata=_NOT_ON_THE_WIRE)
    warnings: tuple[SessionWarning, ...] | None = None
    speaker: str | None = field(default=None, kw_only=True)
    """With `diarize`: the voice that says most of it."""
    entities: tuple[TimedEntity, ...] | None = field(default=None, kw_only=True)
    match_confidence: float | None = field(
        default=None, kw_only=True, metadata={"null_with": "expects_answer"}
    )
    slots: dict[str, Any] | None = field(
        default=None, kw_only=True, metadata={"null_with": "expects_slots"}
    )
    expects_slots: bool = field(default=False, kw_only=True, metadata=_NOT_ON_THE_WIRE)
    revealed: "tuple[int, FinalTranscript] | None" = field(
        default=None, compare=False, repr=False, kw_only=True, metadata=_NOT_ON_THE_WIRE
    )
    """With `reveal_match`: the id of one client, and the final that it gets instead."""
    checkpoint: Checkpoint | None = field(default=None, compare=False, repr=False, kw_only=True)
    """Only to the socket that sent the audio, if it asked for checkpoints."""
    audio_end_ms: int = field(
        default=0, compare=False, repr=False, kw_only=True, metadata=_NOT_ON_THE_WIRE
    )
    """No later turn holds audio from before this."""
    transcript: Transcript = field(
        default=Transcript(), compare=False, repr=False, kw_only=True, metadata=_NOT_ON_THE_WIRE
    )
    """What the fields above were made from, for dialects. It always has words."""


@dataclass(frozen=True)
class TurnPaused(TurnEvent):
    """Unless `TurnResumed` follows, the final repeats this text."""

    type: ClassVar[str] = "turn.paused"
    text: str
    end_probability: float
    timestamp_ms: int
    """Where speech stopped."""
    final: FinalTranscript | None = field(
        default=None, compare=False, repr=False, metadata=_NOT_ON_THE_WIRE
    )
    """The final as it would be now, for dialects that tell its words at the pause."""


@dataclass(frozen=True)
class TurnResumed(TurnEvent):
    type: ClassVar[str] = "turn.resumed"
    timestamp_ms: int


@dataclass(frozen=True)
class AudioCleared(Event):
    type: ClassVar[str] = "input_audio_buffer.cleared"


@dataclass(frozen=True)
class SpeakerLocked(Event):
    type: ClassVar[str] = "speaker.locked"
    participant_id: str
    timestamp_ms: int


@dataclass(frozen=True)
class SpeakerReleased(Event):
    type: ClassVar[str] = "speaker.released"
    participant_id: str
    timestamp_ms: int
    reason: str


@dataclass(frozen=True)
class SpeakerSuppressed(Event):
    """The participant is making sound, and the speaker filter drops it."""

    type: ClassVar[str] = "speaker.suppressed"
    participant_id: str
    timestamp_ms: int


@dataclass(frozen=True)
class DtmfDigit(Event):
    """A key was pressed on the participant's telephone."""

    type: ClassVar[str] = "dtmf.digit"
    digit: str
    participant_id: str
    timestamp_ms: int
    revealed: "tuple[int, DtmfDigit] | None" = field(
        default=None, compare=False, repr=False, kw_only=True, metadata=_NOT_ON_THE_WIRE
    )
    """With `reveal_match`: the id of one client, and the press that it gets instead."""


@dataclass(frozen=True)
class Error(Event):
    type: ClassVar[str] = "error"
    code: str
    message: str
    recoverable: bool
    segment_id: int | None = None
    """The turn that could not be transcribed. Its final follows, empty."""
    param: str | None = None
    """The setting or field at fault."""


@dataclass(frozen=True)
class SessionClosed(Event):
    type: ClassVar[str] = "session.closed"
    reason: str
    total_duration_ms: int
    segments_transcribed: int
    received_bytes: int | None = None
    """How much of this socket's audio was transcribed. None after a cancel or a failure."""
