"""Timed words as SRT and WebVTT, in cues that are fit to read.

Start at `layout.py`, which chooses cues and lines by the costs of `breaks.py`. `timing.py` says how
long each cue stays, and `files.py` writes them.
"""

from macaw.batch.subtitles.files import to_srt, to_vtt
from macaw.batch.subtitles.style import SubtitleStyle

__all__ = ["SubtitleStyle", "to_srt", "to_vtt"]
