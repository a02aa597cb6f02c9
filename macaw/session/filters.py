"""Speaker filters: they decide whose audio goes on to be transcribed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from macaw.audio import SAMPLE_RATE, Audio
from macaw.audio.stage import as_audio
from macaw.vad import Sensitivity, VADConfig
from macaw.vad.scorer import FrameScorer

__all__ = ["AudioFilter", "FirstSpeakerWinsFilter", "PassThroughFilter"]

Pcm = TypeVar("Pcm", Audio, bytes)


class AudioFilter(ABC):
    """One object serves one session, which calls it with 512 normalised float32 samples at a time.

    A participant who stops sending comes as silence. Publish a subclass under the entry-point
    group `macaw.filters`. Its constructor's arguments are the options that a client may set.
    """

    active_speaker_id: str | None = None
    """Who holds the lock, for filters that have one. Changes become `speaker.*` events."""

    compares_participants = True
    """Frames then arrive in time order, which may hold one briefly for a slower participant."""

    @cached_property
    def speech_probability(self) -> Callable[[Audio, str], float]:
        """Call it with a frame and its participant for Silero's score.

        A session sets its own, whose score VAD reuses. A test may set one too.
        """
        return _OwnScorer()

    @abstractmethod
    def process_audio(self, pcm: Audio, participant: str) -> Audio | None:
        """Return audio of the same length to let it pass, or None to drop it."""

    def clear(self, participant: str | None = None) -> None:  # noqa: B027
        """Forget one participant, or all."""

    def idle(self, duration_ms: float) -> None:  # noqa: B027
        """Called about every 100 ms while nobody in a room sends, with the whole time so far."""


class PassThroughFilter(AudioFilter):
    """No lock: everyone is transcribed separately, overlaps included."""

    compares_participants = False

    def process_audio(self, pcm: Pcm, participant: str) -> Pcm:
        return pcm


class FirstSpeakerWinsFilter(AudioFilter):
    """Whoever speaks first is the only one heard, until they have been silent for a while.

    Outside a session it scores audio itself, as float32 samples or PCM16 bytes at 16 kHz.
    """

    def __init__(
        self,
        speech_threshold: float = 0.5,
        silence_release_ms: float = 1500.0,
        model_dir: Path | None = None,
    ) -> None:
        if not 0 <= speech_threshold < 1:
            raise ValueError("speech_threshold must be at least 0 and under 1")
        if not 0 < silence_release_ms < float("inf"):
            raise ValueError("silence_release_ms must be above 0")
        self.speech_threshold = speech_threshold
        self.silence_release_ms = silence_release_ms
        self.speech_probability = self._own_scorer = _OwnScorer(model_dir)
        # Anyone's audio shows that time has passed, so a holder who stops sending is released too.
        self._sent_since_speech_ms: dict[str, float] = {}

    def process_audio(self, pcm: Pcm, participant: str) -> Pcm | None:
        audio = _samples(pcm)
        passes = self.active_speaker_id in (None, participant)
        if passes and self.speech_probability(audio, participant) > self.speech_threshold:
            self.active_speaker_id = participant
            self._sent_since_speech_ms.clear()
        elif self.active_speaker_id is not None:
            sent_ms = self._sent_since_speech_ms.get(participant, 0)
            sent_ms += len(audio) * 1000 / SAMPLE_RATE
            self._sent_since_speech_ms[participant] = sent_ms
            if sent_ms >= self.silence_release_ms:
                self._release()
        return pcm if passes else None

    def clear(self, participant: str | None = None) -> None:
        if participant in (None, self.active_speaker_id):
            self._release()
        for name in list(self._own_scorer.streams) if participant is None else [participant]:
            self._own_scorer.streams.pop(name, None)
            self._sent_since_speech_ms.pop(name, None)

    def idle(self, duration_ms: float) -> None:
        silent_ms = max(self._sent_since_speech_ms.values(), default=0) + duration_ms
        if silent_ms >= self.silence_release_ms:
            self._release()

    def _release(self) -> None:
        self.active_speaker_id = None
        self._sent_since_speech_ms.clear()


class _OwnScorer:
    """Silero's scores for a filter that runs outside a session."""

    def __init__(self, model_dir: Path | None = None) -> None:
        self._model_dir = model_dir
        self.streams: dict[str, FrameScorer] = {}

    def __call__(self, pcm: Audio, participant: str) -> float:
        if participant not in self.streams:
            # This audio may not be normalised, so the energy gate must be gentle.
            self.streams[participant] = FrameScorer(VADConfig(Sensitivity.HIGH), self._model_dir)
        return self.streams[participant].probability(_samples(pcm))


def _samples(pcm: Audio | bytes) -> Audio:
    return as_audio(np.frombuffer(pcm, "<i2", len(pcm) // 2) if isinstance(pcm, bytes) else pcm)
