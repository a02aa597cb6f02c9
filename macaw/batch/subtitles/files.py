"""Writes SRT and WebVTT, in cues that no text can break out of."""

import html
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from macaw.batch.lines import columns
from macaw.batch.subtitles.layout import Cue, lay_out
from macaw.batch.subtitles.style import SubtitleStyle
from macaw.batch.subtitles.timing import give_reading_time
from macaw.text.script.cues import TIME, SubtitleFile, WrittenCue
from macaw.text.script.reader import VOICE, without_markup
from macaw.text.transcript import Segment

# SRT has no escapes, so what players read as a time line or as markup gets a look-alike.
_SRT_MARKUP = re.compile(r"(?<=--)>|<(?=[/\w])|\{(?=\\|\w:)")
_LOOK_ALIKES = {">": "\u203a", "<": "\u2039", "{": "("}
_SHARED_TAG = re.compile("(</?[biu]>)")
# The old times of single words, and the colours of a terminal.
_STALE_MARKUP = re.compile(rf"<{TIME}>|\x1b\[[\d;]*m")
_DEFAULT_STYLE = SubtitleStyle()


def to_srt(
    segments: Sequence[Segment], style: SubtitleStyle = _DEFAULT_STYLE, duration_s: float = math.inf
) -> str:
    """A segment without words has its text spread over its time. No cue outlasts `duration_s`."""
    return _srt(
        WrittenCue(cue.start_s, cue.end_s, _for_srt("\n".join(cue.lines)))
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
    return _vtt((WrittenCue(cue.start_s, cue.end_s, text_of(cue)) for cue in cues), "WEBVTT")


def keeps_cues(file: SubtitleFile, style: SubtitleStyle) -> bool:
    """An author's cues stay as they are, unless the caller has asked for others."""
    cues = (without_markup(cue.text).split("\n") for cue in file.cues if style.has_given_size)
    return style == _DEFAULT_STYLE and all(
        len(lines) <= style.max_line_count and max(map(columns, lines)) <= style.max_line_width
        for lines in cues
    )


def to_file(file: SubtitleFile, as_vtt: bool) -> str:
    """The cues as their author wrote them. In the other format, they lose what it does not have."""
    is_same_format = as_vtt == bool(file.vtt_header)
    cues = [
        replace(cue, text=_STALE_MARKUP.sub("", cue.text).replace("-->", "--\u203a"))
        if is_same_format
        else WrittenCue(cue.start_s, cue.end_s, _converted(cue.text, as_vtt))
        for cue in file.cues
    ]
    return _vtt(cues, file.vtt_header or "WEBVTT") if as_vtt else _srt(cues)


def _converted(text: str, as_vtt: bool) -> str:
    """Both formats have italics, bold and underlining. SRT names a speaker in its text."""
    escaped = _for_vtt if as_vtt else _for_srt
    pieces = _SHARED_TAG.split(VOICE.sub(r"\1: ", text))
    pieces[::2] = (escaped(without_markup(piece)) for piece in pieces[::2])
    return "\n".join(filter(str.strip, "".join(pieces).split("\n")))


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


def _srt(cues: Iterable[WrittenCue]) -> str:
    return "".join(_block(str(number), cue, ",") for number, cue in enumerate(cues, 1))


def _vtt(cues: Iterable[WrittenCue], header: str) -> str:
    return f"{header}\n\n" + "".join(_block(cue.name, cue, ".") for cue in cues)


def _block(name: str, cue: WrittenCue, decimal_mark: str) -> str:
    times = " --> ".join(_time(time_s, decimal_mark) for time_s in (cue.start_s, cue.end_s))
    return "\n".join(filter(None, (name, f"{times} {cue.settings}".rstrip(), cue.text))) + "\n\n"


def _time(time_s: float, decimal_mark: str) -> str:
    ms = math.floor(time_s * 1000 + 0.500001)  # Two times a whole second apart round alike.
    return (
        f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}"
        f"{decimal_mark}{ms % 1000:03}"
    )
