"""Tells the labels of speakers in a transcript from speech that looks like them."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

_NAME = r"[^\W\d][\w.'\u2019\u0300-\u036f-]*+(?:,? [\w.'\u2019#\u0300-\u036f-]++){0,4}"
_TIME = r"\d+(?::\d\d){1,2}(?:\.\d+)?"
# "Jane:", "- Jane (host):" and "Jane [00:01]:".
_LABEL = re.compile(
    rf"(?:[->]+ *)?({_NAME})(?: *[\[(][^\[\]()]{{1,40}}[\])]| {_TIME})? ?(?::(?:\s+|$)|\uff1a)"
)
# "Jane Doe  0:03", on a line of its own.
_HEADING = re.compile(rf"({_NAME})(?P<gap>\s++(?:[-|] )?[\[(]?){_TIME}[\])]?:?")
# "JANE" or "JANE (V.O.)", on a line of its own.
_CHARACTER = re.compile(rf"({_NAME})(?<![.-])(?: \([^()]{{1,40}}\))?")
_QUESTION_OR_ANSWER = re.compile(r"([QA])\.(?:\s+|$)")
_ROLE = re.compile(r"(?i)(?:speaker|spk|agent|caller|customer|interviewer)(?:[ _#]*\d+| [a-z])?")
_PARTICLES = "al bin da das de del della den der di do dos du el la le ten ter van von y"
_GREETINGS = "dear dearest hello hey hi liebe lieber cher chère querida querido estimada estimado"
# These open a sentence more often than they name a speaker.
_OPENERS = (
    "a again also answer attention but caution example finally first he i important it listen look "
    "my no note now okay please question remember reminder second she so step subject that the "
    "they third this tip update warning we well yes you achtung hinweis nota remarque"
)


class Label(NamedTuple):
    name: str
    written: str = ""
    """As it stands before the speech, where it could be speech itself."""


def split_labels(lines: list[str]) -> list[tuple[Label | None, str]]:
    """For each line, the speaker that it names, if any, and the rest of it."""
    headings = _headings(lines) | _characters(lines)
    split: list[tuple[Label | None, str]] = [
        (Label(headings[line]), "") if line in headings else (None, line) for line in lines
    ]
    if any(line.startswith("Q.") and _QUESTION_OR_ANSWER.match(line) for line in lines):
        split = [_after(_QUESTION_OR_ANSWER.match(each[1]), each) for each in split]
    labels = [_LABEL.match(text) for _, text in split]
    counts = Counter(label[1] for label in labels if label)
    is_dialogue = counts.total() > max(1, sum(bool(text) for _, text in split) / 2)

    def is_label(text: str) -> bool:
        words = text.lower().split()
        if len(words) > 1 and words[0] in _GREETINGS.split():
            return False
        is_usual = is_dialogue or counts[text] > 1 or text.isupper()
        return _is_name(text) or (is_usual and len(words) <= 3)

    return [
        _after(label, each) if label and is_label(label[1]) else each
        for each, label in zip(split, labels, strict=True)
    ]


def _headings(lines: list[str]) -> dict[str, str]:
    """One such line, with a single space before its time, may be speech: "Monday 10:30"."""
    found = [match for match in map(_HEADING.fullmatch, lines) if match and _is_name(match[1])]
    return {
        match[0]: match[1]
        for match in found
        if len(found) > 1 or match["gap"] != " " or _ROLE.fullmatch(match[1])
    }


def _characters(lines: list[str]) -> dict[str, str]:
    """Those of a screenplay, where a name comes back. A title in capitals does not."""
    found = [
        match
        for line, following in pairwise(lines)
        if line.isupper() and (match := _CHARACTER.fullmatch(line)) and _is_name(match[1])
        if match[1] != "OK" and not following.isupper()
    ]
    names = {match[1] for match in found}
    return {match[0]: match[1] for match in found} if len(found) > len(names) > 1 else {}


def _is_name(text: str) -> bool:
    words = [word for word in text.split() if word not in _PARTICLES.split()]
    is_capitalised = all(word.lower() != word or word.lstrip("#").isdecimal() for word in words)
    is_opener = not words or words[0].lower().rstrip(",") in _OPENERS.split()
    return bool(_ROLE.fullmatch(text)) or (is_capitalised and not is_opener)


def _after(match: re.Match[str] | None, line: tuple[Label | None, str]) -> tuple[Label | None, str]:
    return (Label(match[1], match[0]), line[1][match.end() :]) if match else line
