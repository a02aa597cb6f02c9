"""Writes SRT and WebVTT, in cues that no text can break out of."""

import html
import math
import re
from collections.abc import Iterable, Sequence

from macaw.batch.subtitles.layout import Cue, lay_out
from macaw.batch.subtitles.style import SubtitleStyle
from macaw.batch.subtitles.timing import give_reading_time
from macaw.text.transcript import Segment

# SRT has no escapes, so what players read as a time line or as markup gets a look-alike.
_SRT_MARKUP = re.compile(r"(?<=--)>|<(?=[/\w])|\{(?=\\|\w:)")
_LOOK_ALIKES = {">": "\u203a", "<": "\u2039", "{": "("}
_DEFAULT_STYLE = SubtitleStyle()

_Block = tuple[float, float, str]


def to_srt(
    segments: Sequence[Segment], style: SubtitleStyle = _DEFAULT_STYLE, duration_s: float = math.inf
) -> str:
    """A segment without words has its text spread over its time. No cue outlasts `duration_s`."""
    return _srt(
        (cue.start_s, cue.end_s, _for_srt("\n".join(cue.lines)))
        for cue in _cues(segments, style, duration_s, writes_labels=True)
    )


def to_vtt(
    segments: Sequence[Segment],
    voice_tags: bool = False,
    style: SubtitleStyle = _DEFAULT_STYLE,
    duration_s: float = math.inf,
) -> str:
    """With `voice_tags` a speaker is markup, for the player to style, and not part of the text."""

    def text_of(cue: Cue) -> str:
        tag = f"<v {_for_vtt(cue.speaker or '')}>" if voice_tags and cue.shows_speaker else ""
        return tag + _for_vtt("\n".join(cue.lines))

    cues = _cues(segments, style, duration_s, writes_labels=not voice_tags)
    return _vtt((cue.start_s, cue.end_s, text_of(cue)) for cue in cues)


def _cues(
    segments: Sequence[Segment], style: SubtitleStyle, duration_s: float, writes_labels: bool
) -> list[Cue]:
    cues = lay_out(segments, style, writes_labels)
    give_reading_time(cues, style, duration_s)
    return sorted(cues, key=lambda cue: cue.start_s)


def _for_srt(text: str) -> str:
    return _SRT_MARKUP.sub(lambda match: _LOOK_ALIKES[match[0]], text)


def _for_vtt(text: str) -> str:
    return html.escape(text, quote=False)


def _srt(blocks: Iterable[_Block]) -> str:
    return "".join(
        f"{number}\n{_time(start_s, ',')} --> {_time(end_s, ',')}\n{text}\n\n"
        for number, (start_s, end_s, text) in enumerate(blocks, 1)
    )


def _vtt(blocks: Iterable[_Block]) -> str:
    return "WEBVTT\n\n" + "".join(
        f"{_time(start_s, '.')} --> {_time(end_s, '.')}\n{text}\n\n"
        for start_s, end_s, text in blocks
    )


def _time(time_s: float, decimal_mark: str) -> str:
    ms = math.floor(time_s * 1000 + 0.500001)  # Two times a whole second apart round alike.
    return (
        f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}"
        f"{decimal_mark}{ms % 1000:03}"
    )
