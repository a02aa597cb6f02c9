"""The cues of an SRT or WebVTT file, as their author wrote them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

TIME = r"(?:\d+:)?\d+:\d+(?:[.,:]\d+)?"
ARROW = r"\s*(?:-+|[\u2013\u2014])\s*>\s*"
_CUE_TIMES = re.compile(rf"({TIME}){ARROW}({TIME})((?:\s+\w+:\S+)*+)\s*(.*)")
_NO_CUE = re.compile(r"(?:NOTE|STYLE|REGION)(?:\s|$)")
_MAX_FIELD_DIGITS = 9


@dataclass(frozen=True)
class WrittenCue:
    start_s: float
    end_s: float
    text: str
    """With its line breaks and its markup."""
    name: str = ""
    settings: str = ""
    """What follows its times, such as its place on the screen."""


@dataclass(frozen=True)
class SubtitleFile:
    cues: tuple[WrittenCue, ...]
    vtt_header: str = ""
    """All before the first cue of a WebVTT file. SRT has none."""


def read_cues(lines: Sequence[str], visible_lines: Sequence[str]) -> SubtitleFile | None:
    """`visible_lines` are the same lines, without the characters that do not show."""
    times = {
        at: match for at, line in enumerate(visible_lines) if (match := _CUE_TIMES.match(line))
    }
    is_vtt = next(filter(None, visible_lines), "").startswith("WEBVTT")
    if not (times or is_vtt):
        return None
    # A cue begins with its number or its name, if it has one.
    firsts = [at - _is_cue_name(visible_lines, at - 1) for at in times]
    cues = []
    for (at, match), first, end in zip(
        times.items(), firsts, [*firsts[1:], len(lines)], strict=False
    ):
        body = [match[4]] if match[4] else []  # Some tools put the text beside the times.
        for index, (has_text, block) in enumerate(groupby(lines[at + 1 : end], bool)):
            paragraph = list(block)
            if has_text and not (index and _NO_CUE.match(paragraph[0])):
                body += paragraph
        span_s, name = map(_seconds, match.group(1, 2)), "".join(lines[first:at])
        cues.append(WrittenCue(next(span_s), next(span_s), "\n".join(body), name, match[3].strip()))
    header = "\n".join(lines[: min(firsts, default=len(lines))]).strip() if is_vtt else ""
    return SubtitleFile(tuple(cues), header)


def _is_cue_name(lines: Sequence[str], at: int) -> bool:
    if at < 0 or not lines[at] or _CUE_TIMES.match(lines[at]):
        return False
    return lines[at].isdecimal() or (at > 0 and not lines[at - 1] and lines[at][:6] != "WEBVTT")


def _seconds(text: str) -> float:
    """Some tools put a colon before the milliseconds."""
    fields = [each[:_MAX_FIELD_DIGITS] for each in re.split("[.,:]", text)]
    has_fraction = len(fields) == 4 or bool(re.search("[.,]", text))
    fraction = float(f"0.{fields.pop()}") if has_fraction else 0.0
    return fraction + sum(int(field) * 60**power for power, field in enumerate(reversed(fields)))
