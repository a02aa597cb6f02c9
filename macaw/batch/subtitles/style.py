"""What a caller can choose about subtitles, and the limits that hold for all."""

from dataclasses import dataclass
from typing import Literal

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

    def reading_time_s(self, char_count: int) -> float:
        return min(max(char_count / self.max_chars_per_second, MIN_CUE_S), MAX_CUE_S)
