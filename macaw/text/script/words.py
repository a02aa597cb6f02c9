"""The words of a script that may have been said, as its author wrote them."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Container
from itertools import accumulate
from typing import NamedTuple

import regex

from macaw.text.lines import one_line
from macaw.text.script.reader import Script
from macaw.text.spacing import UNSPACED_SCRIPTS, starts_unspaced

# A remark in brackets closes on its line or the next. If it is left open, only a word is lost.
_DIRECTION = r"\[[^\[\]\n]*+\n?[^\[\]\n]*+\]|\[\w*|【[^【】\n]*】"
_ASIDE = r"\([^()\n]*+\n?[^()\n]*+\)|\uff08[^\uff08\uff09\n]*\uff09|\*\w[^*\n]*\*"
_REMARK = re.compile(rf"(?P<direction>{_DIRECTION})|(?<![A-Za-z0-9])(?:{_ASIDE})(?![A-Za-z0-9])")
_UNSPACED = rf"[[{UNSPACED_SCRIPTS}]&&[\p{{L}}\p{{N}}]]"
_OPENING = r"[\p{Ps}\p{Pi}]"
# In a script without spaces each character is a word, with the marks around it.
_WORD = regex.compile(
    rf"(?V1){_OPENING}*+{_UNSPACED}[[\p{{M}}\p{{P}}]--{_OPENING}]*+"
    rf"|(?:(?!{_OPENING}{{0,4}}{_UNSPACED})\S)+|\S"
)
_GONE = "\0"


class ScriptWord(NamedTuple):
    text: str
    """With its leading space, if any."""
    speaker: str | None
    block: int
    starts_line: bool
    aside: int | None
    """Which aside it is in. That is text which is speech only if it is heard."""


def words_of(script: Script, unheard_asides: Container[int] = ()) -> list[ScriptWord]:
    """Square brackets hold stage directions. An aside is what stands in round brackets or between
    stars, or a speaker's label that occurs once: "(laughs)" and "Jane:", but also "(see above)"
    and "Chapter One:".
    """
    name_counts = Counter(line.label.name for line in script.lines if line.label)
    texts, speakers, label_ends = list[str](), list[str | None](), list[int]()
    for number, (text, label, _) in enumerate(script.lines):
        may_be_speech = label and label.written and name_counts[label.name] == 1
        written = one_line(label.written) if label and may_be_speech else ""
        is_speech = bool(written) and ~number not in unheard_asides
        earlier = speakers[-1] if speakers else None
        speakers.append(one_line(label.name) if label and not is_speech else earlier)
        texts.append((written if is_speech else " " * len(written)) + one_line(text))
        label_ends.append(len(written))
    line_starts = [0, *accumulate(len(text) + 1 for text in texts)]
    text, asides = _without_remarks("\n".join(texts), unheard_asides)
    words: list[ScriptWord] = []
    last_number = last_end = -1
    for match in _WORD.finditer(text):
        spelled, start = match[0].replace(_GONE, ""), match.start()
        number = bisect_right(line_starts, start) - 1
        if not spelled:
            continue
        if match[0][0] == _GONE and number == last_number and not any(map(str.isalnum, spelled)):
            words[-1] = words[-1]._replace(text=words[-1].text + spelled)  # "Yes [nods], I do."
            continue
        is_in_label = start - line_starts[number] < label_ends[number]
        aside = ~number if is_in_label else asides.get(start)
        is_unspaced = words and starts_unspaced(words[-1].text[-1]) and starts_unspaced(spelled)
        is_joined = start == last_end or (is_unspaced and number != last_number)
        block, starts_line = script.lines[number].block, number != last_number
        spelled = spelled if is_joined else f" {spelled}"
        words.append(ScriptWord(spelled, speakers[number], block, starts_line, aside))
        last_number, last_end = number, match.end()
    return words


def _without_remarks(text: str, unheard_asides: Container[int]) -> tuple[str, dict[int, int]]:
    """Every character keeps its place. Also gives, by place, where the aside there begins."""
    asides: dict[int, int] = {}

    def blanked(remark: re.Match[str]) -> str:
        if remark["direction"] or remark.start() in unheard_asides:
            # Between two words it leaves a space, and before punctuation none.
            is_before_word = text[remark.end() : remark.end() + 1].isalnum()
            last = " " if is_before_word and not starts_unspaced(text[remark.end()]) else _GONE
            return re.sub("[^\n]", _GONE, remark[0][:-1]) + last
        asides.update(dict.fromkeys(range(*remark.span()), remark.start()))
        return remark[0]

    return _REMARK.sub(blanked, text), asides
