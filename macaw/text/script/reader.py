"""What was said, and by whom, from the text of a transcript or of subtitles."""

import html
import re
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from macaw.text.lines import without_invisibles
from macaw.text.script.cues import ARROW, TIME, SubtitleFile, read_cues
from macaw.text.script.labels import Label, split_labels

MAX_SCRIPT_BYTES = 2 << 20

_MARKUP = re.compile(
    rf"<rt>[^<]*</rt>|</?[A-Za-z][^<>]*>|<{TIME}>|\{{\\[^{{}}]*\}}|\x1b\[[\d;]*m|\*\*"
)
VOICE = re.compile(r"<v(?:\.[^\s<>]*)? ([^<>]+)>")
_TIME_OR_SECONDS = rf"(?:{TIME}|\d+\.\d+s?)"
_TIMES = rf"{_TIME_OR_SECONDS}(?:(?:{ARROW}| ?[-\u2013] ?|,){_TIME_OR_SECONDS})?"
# In brackets, alone on its line, or in full: "10:30 suits me" is speech.
_LINE_TIME = re.compile(
    rf"^(?:[\[(]{_TIMES}[\])]:?|(?=\d+:){_TIMES}$|(?=\d+:\d\d:\d\d){_TIMES}\s)\s*(?:- )?"
)
# A remark in brackets closes on its line or the next, and before another opens.
_UNCLOSED = re.compile(
    r"\[(?![^\[\]\n]*+\n?[^\[\]\n]*+\])\w*|\((?![^()\n]*+\n?[^()\n]*+\))|<(?![^<>\n]*+>)"
)


class Line(NamedTuple):
    text: str
    """Without times, markup and a speaker's label. Stage directions are still in it."""
    label: Label | None
    block: int
    """The number of its cue, or of its paragraph."""


@dataclass(frozen=True)
class Script:
    lines: tuple[Line, ...]
    subtitles: SubtitleFile | None


def read_script(text: str) -> Script:
    written = [line.strip() for line in text.split("\n")]
    visible = [without_invisibles(line).strip() for line in written]
    if subtitles := read_cues(written, visible):
        rows = [
            (at, line) for at, cue in enumerate(subtitles.cues) for line in cue.text.split("\n")
        ]
        lines = [_line(line, block) for block, line in rows]
        # Captions that roll up time each word, and show each line again above the next.
        if re.search(rf"<{TIME}><c>", text):
            runs = groupby((line for line in lines if line.text), lambda line: line.text)
            lines, subtitles = [next(run)._replace(block=0) for _, run in runs], None
    else:
        paragraphs = enumerate(groupby(visible, bool))
        lines = [_line(line, block) for block, (_, paragraph) in paragraphs for line in paragraph]
        lines = [line._replace(text=_LINE_TIME.sub("", line.text)) for line in lines]
    lines = [line for line in lines if line.text or line.label]
    labelled = zip(lines, split_labels([line.text for line in lines]), strict=True)
    return Script(
        tuple(Line(rest, label or line.label, line.block) for line, (label, rest) in labelled),
        subtitles,
    )


def spoken_text(text: str) -> str:
    """Without cue numbers, times, markup and the labels of speakers."""
    return _joined([line.text for line in read_script(text).lines if line.text])


def plain(text: str) -> str:
    """One line, without the markup of subtitles, web pages and terminals."""
    return _joined(list(map(without_markup, text.split("\n"))))


def without_markup(line: str) -> str:
    """Also without the characters that do not show."""
    line = _MARKUP.sub("", re.sub(r"<br ?/?>", " ", without_invisibles(line)))
    line = re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), line)
    return without_invisibles(line)


def _line(text: str, block: int) -> Line:
    voice = VOICE.search(text)
    return Line(without_markup(text).strip(), Label(plain(voice[1])) if voice else None, block)


def _joined(lines: list[str]) -> str:
    """Scoring drops what is in brackets, so one left open would take the speech after it."""
    return " ".join(_UNCLOSED.sub(" ", "\n".join(lines)).split())
