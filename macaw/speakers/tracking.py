"""Labels the voices of a live stream turn by turn. A label, once given, stays with its voice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

from macaw.speakers.clustering import extend_voices
from macaw.speakers.voice import Sample, Voice, cosines

RECENT_SAMPLES = 60
"""These are clustered afresh with each turn. Older ones are kept only as a sum for each label."""
_FOUNDING_S = 2.0
# A lone "hello" is too short to cluster, but whoever answers it must not take over its label.
_LIKE_ENOUGH = 0.5


@dataclass(eq=False)
class _Speaker:
    label: str
    founding: Voice
    """What was first said under the label, and so whom it means."""
    settled: Voice | None = None

    @property
    def is_founded(self) -> bool:
        return self.founding.length_s >= _FOUNDING_S


class VoiceTracker:
    def __init__(self, labels: Iterator[str]) -> None:
        self._labels = labels
        self._speakers: list[_Speaker] = []
        self._recent: list[Sample] = []

    def add(self, turn: Sequence[Sample], at_most: int) -> dict[str, Voice]:
        """Takes a turn's samples, and gives the voices by their labels."""
        self._recent += turn
        settled = [speaker.settled for speaker in self._speakers if speaker.settled]
        voices = extend_voices(settled, self._recent, at_most)
        owners = self._owners(voices, has_spare_label=len(self._speakers) < at_most)
        nearest = cosines(turn, voices).argmax(axis=1)
        for index in dict.fromkeys(nearest):
            said = Voice.of(list(compress(turn, nearest == index)))
            if speaker := owners.get(voices[index]):
                if not speaker.is_founded:
                    speaker.founding += said
            elif len(self._speakers) < at_most:
                owners[voices[index]] = speaker = _Speaker(next(self._labels), said)
                self._speakers.append(speaker)
        self._settle(owners)
        return {speaker.label: voice for voice, speaker in owners.items()}

    def _owners(self, voices: list[Voice], has_spare_label: bool) -> dict[Voice, _Speaker]:
        """Where two labels prove to be one voice, the later or less founded one rests."""
        owners: dict[Voice, _Speaker] = {}
        for speaker in sorted(self._speakers, key=lambda speaker: not speaker.is_founded):
            likeness = {voice: voice.estimate @ speaker.founding.estimate for voice in voices}
            if not speaker.is_founded:
                if has_spare_label:
                    likeness = {v: each for v, each in likeness.items() if each > _LIKE_ENOUGH}
                else:
                    likeness = {v: each for v, each in likeness.items() if v not in owners}
            if likeness:
                owners.setdefault(max(likeness, key=likeness.__getitem__), speaker)
        return owners

    def _settle(self, owners: dict[Voice, _Speaker]) -> None:
        if not (old := self._recent[:-RECENT_SAMPLES]):
            return
        del self._recent[:-RECENT_SAMPLES]
        voices = list(owners)
        for sample, index in zip(old, cosines(old, voices).argmax(axis=1), strict=True):
            speaker, said = owners[voices[index]], Voice.of([sample])
            speaker.settled = speaker.settled + said if speaker.settled else said
