"""Digits and letters that are said one by one, read by someone who awaits them."""

import re
from collections.abc import Callable, Iterator
from functools import cache

from macaw.text.expected.corrections import attempts, corrected_sequences
from macaw.text.formatting.dictation import MISHEARD, Item, read_item
from macaw.text.formatting.scan import Scan, word_set

ZERO_OR_LETTER = "o"
"""An "oh", until it is known which it is."""
_NAMES = """ay bee see dee ee eff gee aitch eye jay kay el em en oh pee cue are ess tee you vee
doubleyou ex why zee"""
LETTER_NAMES = {name: chr(ord("A") + at) for at, name in enumerate(_NAMES.split())} | {
    "be": "B",
    "sea": "C",
    "queue": "Q",
    "tea": "T",
    "zed": "Z",
}
_RADIO_WORDS = """alpha bravo charlie delta echo foxtrot golf hotel india juliet kilo lima mike
november oscar papa quebec romeo sierra tango uniform victor whiskey xray yankee zulu"""
RADIO_NAMES = {name: name[0].upper() for name in _RADIO_WORDS.split()}
LETTER_NAMES |= RADIO_NAMES
_BEFORE_A_PRONOUN = word_set("no which this that the some any every first last other another")
FILLERS = word_set("um uh er erm ah hmm and then dash hyphen space capital next")
_COUNTED = word_set("second minute moment hour day more other person people thing question card")
_NOT_PLURALS = word_set(
    "thanks cheers plus this perhaps does ends goes comes follows works sounds suits fits seems"
)
_MAX_COUNT_DIGITS = 2
_MAX_WORDS_BETWEEN = 6
_MAX_GROUPS_JOINED = 10


def read_sequences(
    text: str, alphabet: str, is_whole: Callable[[str], bool] | None = None
) -> list[str]:
    """What may have been meant, the likeliest first. `alphabet` has A, 9 or both.

    With `is_whole`, a sequence goes on past other words until it is whole.
    """
    groups: list[str] = []
    rivals: list[str] = []
    for attempt in attempts(text):
        if not (said := _best_run(Scan(attempt), alphabet, is_whole, bool(groups))):
            continue
        if not groups:
            groups, rivals = said, ["".join(said)]
            continue
        rivals = corrected_sequences(groups, "".join(said))
        if is_whole:  # "Sorry" may also excuse a pause, and take nothing back.
            rivals += ["".join(said), "".join(groups + said), "".join(groups)]
            rivals.sort(key=lambda each: not is_whole(each))
        groups = [rivals[0].removesuffix("".join(said)), *said]
    return rivals


def _best_run(
    scan: Scan, alphabet: str, is_whole: Callable[[str], bool] | None, is_correction: bool
) -> list[str]:
    """As its groups."""
    found = [run for run in _runs(scan, alphabet) if not _is_ordinary_word(scan, run)]
    runs = list(filter(None, (_without_count(scan, run) for run in found)))
    # Where nothing else was said, the answer may be a count.
    choices = list(runs) or ([] if is_correction else found)
    if is_whole:
        is_whole = cache(is_whole)
        for at, run in enumerate(runs):
            for later in runs[at + 1 : at + _MAX_GROUPS_JOINED]:
                if later[0].first - run[-1].end > _MAX_WORDS_BETWEEN or is_whole(_chars(run)):
                    break
                choices.append(run := run + later)
        choices = [run for run in choices if is_whole(_chars(run))] or choices
    groups: list[str] = []
    for item in max(choices, key=lambda run: len(_chars(run)), default=[]):
        if not groups or not scan[item.first].is_close or len(item.chars) > 1:
            groups.append("")
        groups[-1] += item.chars
    return groups


def _without_count(scan: Scan, run: list[Item]) -> list[Item]:
    """A count stands alone, or after a comma: "1 2 3 4 digits" has none."""
    last = run[-1]
    is_apart = len(run) == 1 or (scan.starts_clause(last.first) and not _is_listed(scan, run))
    is_short = last.chars.isdecimal() and len(last.chars) <= _MAX_COUNT_DIGITS
    return run[:-1] if is_apart and is_short and is_counted(scan, last.end) else run


def _is_listed(scan: Scan, run: list[Item]) -> bool:
    """As in "1, 2, 3, 4"."""
    return all(item.is_single and scan.starts_clause(item.first) for item in run[1:])


def is_counted(scan: Scan, at: int) -> bool:
    """Whether the number before this word counts things, as in "2 cards" and "1 more"."""
    word = scan[at].text
    is_plural = len(word) > 3 and word.endswith("s") and word not in _NOT_PLURALS
    is_plural = is_plural and scan.written(at).isalpha() and not scan.number(at, 20)
    return scan[at].gap == " " and (is_plural or word in _COUNTED)


def _chars(run: list[Item]) -> str:
    return "".join(item.chars for item in run)


def _runs(scan: Scan, alphabet: str) -> Iterator[list[Item]]:
    run: list[Item] = []
    at = 0
    while at < len(scan.terms):
        item = _sure_item(scan, at, alphabet, run) or _sound_alike(scan, at, alphabet, run)
        if item:
            run.append(item)
        elif run and scan[at].text not in FILLERS:
            yield run
            run = []
        at = item.end if item else at + 1
    if run:
        yield run


def _sure_item(scan: Scan, at: int, alphabet: str, run: list[Item]) -> Item | None:
    word = scan[at].text
    if "A" in alphabet and word == "double" and scan[at + 1].text == "you":
        return Item("W", at, at + 2, True)
    item = read_item(scan, at, follows_number=bool(run) and run[-1].chars.isdecimal())
    if item is None or word in MISHEARD:
        return None
    starts_words = scan[item.end].gap == " " and not read_item(scan, item.end, True)
    is_plain = starts_words and item.end == at + 1 and scan[item.end].text not in LETTER_NAMES
    if is_plain and word in ("a", "i", "oh", "one") and (not run or not scan[at].is_close):
        return None  # As in "I think" and "one moment".
    is_article = scan.written(at) == "a" and scan.has_case and scan[item.end].gap == " "
    if not run and (is_article or is_pronoun(scan, at)):
        return None
    if not run and word in ("oh", "ok", "id", "pin") and _is_set_off(scan, item):
        return None
    chars = item.chars
    if scan[item.end - 1].text in ("oh", "o") and item.end - at <= 2:
        chars = ZERO_OR_LETTER * len(chars)
    elif "A" not in alphabet:
        chars = chars.replace("O", "0")
    elif "9" not in alphabet:
        chars = chars.replace("0", "O").replace("8", "A")
    is_allowed = re.fullmatch(f"[o{alphabet.replace('9', '0-9').replace('A', 'A-Z')}]+", chars)
    return item._replace(chars=chars) if is_allowed else None


def is_pronoun(scan: Scan, at: int) -> bool:
    """As in "which one" and "one moment"."""
    is_after = scan[at].is_close and scan[at - 1].text in _BEFORE_A_PRONOUN
    is_before = scan.goes_on_with(at + 1, ("moment", "second"))
    return scan[at].text == "one" and (is_before or (is_after and not scan.number(at + 1, 20)))


def _is_set_off(scan: Scan, item: Item) -> bool:
    """Whether it is a word before the sequence, as "Oh" is in "Oh, it's" and "Oh, 4155"."""
    following = read_item(scan, item.end, True)
    is_spelled_on = following is not None and following.is_single and scan[item.first].text == "oh"
    return scan[item.end].gap not in ("", "-") and not is_spelled_on


def _sound_alike(scan: Scan, at: int, alphabet: str, run: list[Item]) -> Item | None:
    """A word such as "for" or "why" counts only among others, where no sentence would have it."""

    def char_of(word: str) -> str | None:
        digit = MISHEARD.get(word) if "9" in alphabet else None
        return digit or (LETTER_NAMES.get(word) if "A" in alphabet else None)

    if not (char := char_of(scan[at].text)):
        return None
    word = scan[at].text
    spelled = "".join(term.text for term in scan.terms[at + 1 : at + 1 + len(word)])
    if word in (spelled, _chars(run).lower()):  # As in "Mike, M I K E".
        return None
    if word in RADIO_NAMES and (
        scan[at - 1].text in RADIO_NAMES or scan[at + 1].text in RADIO_NAMES
    ):
        return Item(char, at, at + 1, True)
    after = at + 1 + bool(char_of(scan[at + 1].text))
    goes_on = _sure_item(scan, after, alphabet, [Item(char, at, at + 1, True)]) is not None
    ends = scan.starts_clause(at + 1)
    is_among = (goes_on or ends) if run else scan.starts_clause(at) and (goes_on or ends)
    return Item(char, at, at + 1, True) if is_among else None


def _is_ordinary_word(scan: Scan, run: list[Item]) -> bool:
    """An abbreviation in a sentence, such as "TV", or a lone "Oh" or "I" in one."""
    is_lone = len(run) == 1 and run[0].end == run[0].first + 1 and len(scan.terms) > 1
    chars = run[0].chars
    is_followed = run[0].end < len(scan.terms)
    return is_lone and chars.isalpha() and is_followed and chars in (ZERO_OR_LETTER, "I", "OK")
