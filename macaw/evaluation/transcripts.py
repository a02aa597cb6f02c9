"""What was said, from the text of a transcript or of subtitles."""

import html
import re
from collections import Counter
from itertools import groupby

SUFFIXES = (".txt", ".srt", ".vtt")
"""Of several beside one recording, the first is read."""

_TIME = r"(?:\d+:)?\d+:\d+(?:[.,:]\d+)?"
_CUE_TIMES = re.compile(rf"{_TIME}\s*(?:-+|[\u2013\u2014])\s*>\s*{_TIME}.*")
_NO_CUE = re.compile(r"(?:NOTE|STYLE|REGION)(?:\s|$)")
_MARKUP = re.compile(rf"<rt>.*?</rt>|</?[A-Za-z][^<>]*>|<{_TIME}>|\{{\\[^{{}}]*\}}|\x1b\[[\d;]*m")
# Alone on its line, or in full: "10:30 suits me" is speech.
_LINE_TIME = re.compile(rf"^(?:{_TIME}$|\d+:\d\d:\d\d(?:[.,]\d+)?\s)")
_LABEL = re.compile(r"(?:[->]+ *)?([^\W\d][\w.'-]*(?: [\w.'-]+){0,2}) ?(?::(?:\s+|$)|\uff1a)")


def spoken_text(text: str) -> str:
    """Without cue numbers, times, markup and the labels of speakers."""
    lines = [line.strip() for line in text.split("\n")]
    if any(map(_CUE_TIMES.match, lines)):
        lines = _cue_lines(lines)
        # Captions that roll up time each word, and show each line again above the next.
        if re.search(rf"<{_TIME}><c>", text):
            lines = [line for line, _ in groupby(filter(None, lines))]
    elif text.strip().startswith("WEBVTT"):
        return ""
    else:
        lines = [plain(_LINE_TIME.sub("", line)) for line in lines]
    return " ".join(" ".join(_without_labels(list(filter(None, lines)))).split())


def plain(text: str) -> str:
    """One line, without the markup of subtitles, web pages and terminals."""
    text = _MARKUP.sub("", re.sub(r"<br ?/?>", " ", text))
    return " ".join(re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), text).split())


def _cue_lines(lines: list[str]) -> list[str]:
    starts = [index for index, line in enumerate(lines) if _CUE_TIMES.match(line)]
    spoken: list[str] = []
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        body = lines[start + 1 : end]
        is_last = end == len(lines)
        if not is_last and body and (body[-1].isdecimal() or body[-2:-1] == [""]):
            body.pop()  # The next cue's number or name.
        for index, (_, block) in enumerate(groupby(body, bool)):
            paragraph = list(block)
            if not (index and _NO_CUE.match(paragraph[0])):
                spoken += paragraph
    return list(map(plain, spoken))


def _without_labels(lines: list[str]) -> list[str]:
    """Words before a colon are a label if they recur, are in capitals, or most lines have such."""
    labels = [_LABEL.match(line) for line in lines]
    counts = Counter(label[1] for label in labels if label)
    is_dialogue = counts.total() > max(1, len(lines) / 2)
    return [
        line[label.end() :]
        if label and (is_dialogue or counts[label[1]] > 1 or label[1].isupper())
        else line
        for line, label in zip(lines, labels, strict=True)
    ]
