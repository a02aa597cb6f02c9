"""What was said, from the text of a transcript or of subtitles."""

import html
import re
from itertools import groupby

from macaw.evaluation.speaker_labels import without_labels
from macaw.text.lines import without_invisibles

SUFFIXES = (".txt", ".srt", ".vtt")
"""Of several beside one recording, the first is read."""

_TIME = r"(?:\d+:)?\d+:\d+(?:[.,:]\d+)?"
_ARROW = r"\s*(?:-+|[\u2013\u2014])\s*>\s*"
_CUE_TIMES = re.compile(rf"{_TIME}{_ARROW}{_TIME}(?:\s+\w+:\S+)*+\s*(.*)")
_NO_CUE = re.compile(r"(?:NOTE|STYLE|REGION)(?:\s|$)")
_MARKUP = re.compile(
    rf"<rt>[^<]*</rt>|</?[A-Za-z][^<>]*>|<{_TIME}>|\{{\\[^{{}}]*\}}|\x1b\[[\d;]*m|\*\*"
)
_TIME_OR_SECONDS = rf"(?:{_TIME}|\d+\.\d+s?)"
_TIMES = rf"{_TIME_OR_SECONDS}(?:(?:{_ARROW}| ?[-\u2013] ?){_TIME_OR_SECONDS})?"
# In brackets, alone on its line, or in full: "10:30 suits me" is speech.
_LINE_TIME = re.compile(
    rf"^(?:[\[(]{_TIMES}[\])]:?|(?=\d+:){_TIMES}$|(?=\d+:\d\d:\d\d){_TIMES}\s)\s*(?:- )?"
)
# A remark in brackets closes on its line or the next, and before another opens.
_UNCLOSED = re.compile(
    r"\[(?![^\[\]\n]*+\n?[^\[\]\n]*+\])\w*|\((?![^()\n]*+\n?[^()\n]*+\))|<(?![^<>\n]*+>)"
)


def spoken_text(text: str) -> str:
    """Without cue numbers, times, markup and the labels of speakers."""
    lines = [line.strip() for line in without_invisibles(text).split("\n")]
    if any(map(_CUE_TIMES.match, lines)):
        lines = list(map(_without_markup, _cue_lines(lines)))
        # Captions that roll up time each word, and show each line again above the next.
        if re.search(rf"<{_TIME}><c>", text):
            lines = [line for line, _ in groupby(filter(None, lines))]
    elif text.strip().startswith("WEBVTT"):
        return ""
    else:
        lines = [_LINE_TIME.sub("", _without_markup(line)) for line in lines]
    return _joined(without_labels(list(filter(None, lines))))


def plain(text: str) -> str:
    """One line, without the markup of subtitles, web pages and terminals."""
    return _joined(list(map(_without_markup, text.split("\n"))))


def _without_markup(line: str) -> str:
    line = _MARKUP.sub("", re.sub(r"<br ?/?>", " ", line))
    line = re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), line)
    return without_invisibles(line).strip()


def _joined(lines: list[str]) -> str:
    """Scoring drops what is in brackets, so one left open would take the speech after it."""
    return " ".join(_UNCLOSED.sub(" ", "\n".join(lines)).split())


def _cue_lines(lines: list[str]) -> list[str]:
    starts = [index for index, line in enumerate(lines) if _CUE_TIMES.match(line)]
    spoken: list[str] = []
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        body = lines[start + 1 : end]
        spoken.append(_CUE_TIMES.sub(r"\1", lines[start]))  # Some tools put the text beside it.
        is_last = end == len(lines)
        if not is_last and body and (body[-1].isdecimal() or body[-2:-1] == [""]):
            body.pop()  # The next cue's number or name.
        for index, (_, block) in enumerate(groupby(body, bool)):
            paragraph = list(block)
            if not (index and _NO_CUE.match(paragraph[0])):
                spoken += paragraph
    return spoken
