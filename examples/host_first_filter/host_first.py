"""A speaker filter: guests are heard only while the host is silent, and the host may interrupt."""

from macaw.audio import SAMPLE_RATE, Audio
from macaw.session.filters import AudioFilter


class HostFirstFilter(AudioFilter):
    def __init__(self, host: str = "host", release_ms: float = 800.0) -> None:
        self._host = host
        self._release_ms = release_ms
        self._silent_ms = 0.0

    def process_audio(self, pcm: Audio, participant: str) -> Audio | None:
        if participant != self._host:
            return None if self.active_speaker_id else pcm
        if self.speech_probability(pcm, participant) > 0.5:
            self.active_speaker_id, self._silent_ms = participant, 0.0
        else:
            self._silent_ms += len(pcm) * 1000 / SAMPLE_RATE
            if self._silent_ms >= self._release_ms:
                self.active_speaker_id = None
        return pcm

    def clear(self, participant: str | None = None) -> None:
        if participant in (None, self._host):
            self.active_speaker_id = None
