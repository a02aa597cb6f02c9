"""What can be set about voice activity detection, and the sizes that are fixed."""

from dataclasses import dataclass
from enum import StrEnum

FRAME_MS = 32
PRE_ROLL_MS = 300
POST_ROLL_MS = 64
MIN_BURST_MS = 96
MAX_SPEECH_MS = 30_000
# Silero gives much of whispered speech only this share of the threshold.
_WHISPER_SHARE = 0.2
# Silero gives a breath after a word less than this, and most speech more.
_SURE_PROBABILITY = 0.8


class Sensitivity(StrEnum):
    HIGH = "high"
    NORMAL = "normal"
    LOW = "low"

    @classmethod
    def _missing_(cls, value: object) -> "Sensitivity":
        if member := cls.__members__.get(str(value).strip().upper()):
            return member
        raise ValueError(f"sensitivity must be high, normal or low, not {value!r}")

    @property
    def energy_threshold_dbfs(self) -> float:
        return _ENERGY_THRESHOLDS_DBFS[self]

    @property
    def speech_threshold(self) -> float:
        return _SPEECH_THRESHOLDS[self]


_ENERGY_THRESHOLDS_DBFS = {Sensitivity.HIGH: -50, Sensitivity.NORMAL: -40, Sensitivity.LOW: -30}
_SPEECH_THRESHOLDS = {Sensitivity.HIGH: 0.3, Sensitivity.NORMAL: 0.5, Sensitivity.LOW: 0.7}


@dataclass(frozen=True)
class VADConfig:
    sensitivity: Sensitivity = Sensitivity.NORMAL
    min_speech_duration_ms: int = 250
    min_silence_duration_ms: int = 300
    max_speech_duration_ms: int = MAX_SPEECH_MS
    speech_threshold: float | None = None
    """Replaces the Silero threshold that the sensitivity gives."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "sensitivity", Sensitivity(self.sensitivity))

    @property
    def threshold(self) -> float:
        if self.speech_threshold is None:
            return self.sensitivity.speech_threshold
        return self.speech_threshold

    @property
    def whisper_threshold(self) -> float:
        return self.threshold * _WHISPER_SHARE

    def doubts(self, probability: float) -> bool:
        return self.whisper_threshold <= probability < max(self.threshold, _SURE_PROBABILITY)
