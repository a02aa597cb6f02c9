"""What the readers of all formats tell about a sound track."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from macaw.audio.stage import Audio
from macaw.audio.surround import Layout
from macaw.engine import Notice


@dataclass(frozen=True)
class TrackHeader:
    channels: int
    rate: int
    is_default: bool = False

    @property
    def is_readable(self) -> bool:
        return self.channels > 0 and self.rate > 0


class TrackBlock(NamedTuple):
    samples: Audio
    """Shaped [frames, channels]."""
    rate: int
    layout: Layout = ()


class Recording(ABC):
    """An audio file, whether this process decodes it or another."""

    track_channels: dict[int, int]
    """The most channels that each chosen track has, by the track's number."""
    declared_duration_s: float | None
    """From the header, if it tells. Only the samples give the true duration."""
    _channel_notices: tuple[Notice, ...] = ()

    @property
    def channels(self) -> int:
        return sum(self.track_channels.values())

    @property
    def warnings(self) -> list[Notice]:
        """What was left out or guessed. The list is whole once the file has been read."""
        return [*self._channel_notices, *self._decoding_notices()]

    @abstractmethod
    def track_blocks(self, number: int) -> Iterator[TrackBlock]:
        """Decode from the start. Some blocks are empty, so that no step takes long."""

    @abstractmethod
    def _decoding_notices(self) -> list[Notice]: ...

    def note_unknown_layout(self, channels: int) -> None:
        usual = {6: "5.1", 8: "7.1"}.get(channels)
        message = (
            f"the file does not say what its {channels} channels are, so they were "
            + (f"taken for {usual} surround" if usual else "averaged")
            + "; split_channels transcribes each by itself"
        )
        self.note_about_channels(Notice("layout_guessed", message))

    def note_about_channels(self, notice: Notice) -> None:
        """Only the first is kept."""
        self._channel_notices = self._channel_notices or (notice,)


@dataclass
class Losses:
    """What one reading of a track passed over or made up."""

    gap_count: int = 0
    gaps_s: float = 0.0
    first_damage_s: float | None = None
    """None if there was no damage."""
    cut_short_s: float | None = None
    """Where the sound stopped, if more should have followed."""
    position_s: float = 0.0

    def note_damage(self) -> None:
        if self.first_damage_s is None:
            self.first_damage_s = self.position_s

    def note_early_end(self) -> None:
        if self.cut_short_s is None:
            self.cut_short_s = self.position_s

    def notices(self, subject: str) -> list[Notice]:
        notices = []
        if self.gap_count:
            message = (
                f"{subject} lacks {self.gaps_s:.1f} s in {self.gap_count} "
                f"{'gap' if self.gap_count == 1 else 'gaps'}, which silence fills to keep the times"
            )
            notices.append(Notice("gaps_filled", message))
        if self.first_damage_s is not None:
            message = f"{subject} has damage that was skipped, first at {self.first_damage_s:.1f} s"
            notices.append(Notice("damage_skipped", message))
        if self.cut_short_s is not None:
            message = f"{subject} is damaged or cut short at {self.cut_short_s:.1f} s"
            notices.append(Notice("audio_cut_short", message))
        return notices
