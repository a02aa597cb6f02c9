"""What the readers of all formats tell about a sound track."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from macaw.audio.stage import Audio
from macaw.audio.surround import Layout
from macaw.engine import Notice


@dataclass(frozen=True)
class Track:
    """As the header describes it."""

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


class Recording(Protocol):
    """An `AudioFile`, in this process or in another."""

    track_channels: dict[int, int]
    declared_duration_s: float | None

    @property
    def channels(self) -> int: ...

    @property
    def warnings(self) -> list[Notice]: ...

    def track_blocks(self, number: int) -> Iterator[TrackBlock]: ...

    def note_unknown_layout(self, channels: int) -> None: ...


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
