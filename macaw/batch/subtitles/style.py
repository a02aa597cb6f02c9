"""What a caller can choose about subtitles, and the limits that hold for all."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

MIN_CUE_S = 1.0
MAX_CUE_S = 7.0
GAP_S = 0.08
"""Two frames of film. Without a gap, the eye misses that the text has changed."""

LINE_WIDTHS = (10, 200)
LINE_COUNTS = (1, 4)
CHARS_PER_SECOND = (1, 100)
"""The least and the most that a caller may ask for."""


@dataclass(frozen=True)
class SubtitleStyle:
    max_line_width: int = 42
    """In columns: a Chinese character takes two."""
    max_line_count: int = 2
    max_chars_per_second: float = 17
    """An aim, since words are never dropped to gain time."""
    speaker_labels: Literal["every_cue", "changes", "never"] = "every_cue"
    max_cue_chars: int | None = None
    has_given_size: bool = field(default=False, compare=False)
    """The caller named a width or a count of lines, even if only the usual one."""

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        return cls(
            **given, has_given_size=bool(given.keys() & {"max_line_width", "max_line_count"})
        )

    def reading_time_s(self, char_count: int) -> float:
        return min(max(char_count / self.max_chars_per_second, MIN_CUE_S), MAX_CUE_S)
