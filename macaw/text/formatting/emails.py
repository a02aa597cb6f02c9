"""E-mail addresses, read outwards from their "at"."""

import re
from collections.abc import Iterator

from macaw.text.edits import BLANK, Edit
from macaw.text.formatting.scan import Scan
from macaw.text.numbers import NUMBER_NAMES, REPEATS, with_figures

SIGN_NAMES = {"dot": ".", "period": ".", "underscore": "_", "dash": "-", "hyphen": "-", "plus": "+"}
PROVIDERS = ("gmail", "outlook", "hotmail", "yahoo", "icloud", "aol", "protonmail", "proton")
_ENDINGS = ("com", "org", "net", "edu", "gov", "info", "biz", "dev", "app")
_BEFORE_AN_ADDRESS = ("", "is", "its", "thats", "email", "mail", "address", "to", "at", "me", "use")
_TIGHT_GAPS = ("", ".", "_", "-", "+")
_MAX_TERMS = 40
_MAX_LOOSE_WORDS = 2


def find_emails(scan: Scan, is_lenient: bool = False) -> Iterator[Edit]:
    """Strictly, "look at example.com" is none: something must show that an address is meant."""
    used_until, is_announced = 0, "mail" in scan.text.lower().replace("gmail", "")
    for at, term in enumerate(scan.terms):
        has_sign = term.gap.strip() == "@"
        domain = at + (not has_sign)
        if not (has_sign or term.text == "at") or at <= used_until:
            continue
        first = max(used_until, local_part_start(scan, at, is_lenient))
        end = domain_end(scan, domain)
        if end and first < at:
            value = f"{_spelled(scan, first, at)}@{_spelled(scan, domain, end)}"
            is_marked = has_sign or not value.partition("@")[0].isalpha()
            if is_lenient or is_marked or is_announced or scan[domain].text in PROVIDERS:
                used_until = end
                yield scan.found(first, end, "email", value, value)


def local_part_start(scan: Scan, end: int, is_lenient: bool) -> int:
    """A model leaves out some signs, so plain words count too if they follow "is" or the like."""
    first = end - 1
    if scan[first].text in _BEFORE_AN_ADDRESS and not _is_linked(scan, first):
        return end
    while first > max(0, end - _MAX_TERMS) and _is_linked(scan, first):
        first -= 1
    for loose in range(first, first - _MAX_LOOSE_WORDS - 1, -1):
        if scan[loose - 1].text in _BEFORE_AN_ADDRESS and (loose > 0 or is_lenient):
            return loose
        if scan.starts_clause(loose):
            return loose if is_lenient else first
    return first - _MAX_LOOSE_WORDS if is_lenient and "@" not in scan[end].gap else first


def domain_end(scan: Scan, first: int) -> int | None:
    end, loose_count = None, 0
    for at in range(first + 1, min(first + _MAX_TERMS, len(scan.terms))):
        term = scan[at]
        is_after_dot = term.gap == "." or SIGN_NAMES.get(scan[at - 1].text) == "."
        if term.text in _ENDINGS if term.gap == ". " else is_after_dot and term.text.isalpha():
            end = at + 1 if term.text in _ENDINGS or len(term.text) == 2 or term.gap == "." else end
        elif not _is_linked(scan, at) or (end and term.text not in SIGN_NAMES):
            loose_count += 1
            if end or loose_count > _MAX_LOOSE_WORDS or not term.is_close:
                break
    return end


def _is_linked(scan: Scan, at: int) -> bool:
    """Whether this term and the one before are surely parts of one address."""
    before, term = scan[at - 1].text, scan[at]
    if not before or BLANK in term.gap or "@" in term.gap:
        return False
    if (
        term.gap in _TIGHT_GAPS
        or {before, term.text} & {*SIGN_NAMES, "score"}
        or term.text == "under"
    ):
        return True
    is_spelled = len(term.text) == 1 or term.text.isdecimal() or term.text in NUMBER_NAMES | REPEATS
    is_gap_small = term.is_close or len(before) == 1
    return is_spelled and is_gap_small and before not in _BEFORE_AN_ADDRESS


def _spelled(scan: Scan, first: int, end: int) -> str:
    text = scan.text[scan[first].start : scan[end - 1].end].lower()
    text = re.sub(r"under[ -]score", "underscore", re.sub(r"\. (?=\w\w)", ".", text))
    text = re.sub(r"(?<=\b\w)-(?=\w\b)", " ", text)  # Between spelled letters.
    text = re.sub(r"(?<=ty)-(?=\w)", " ", text) if " " in text else text
    # A number's name that is written into the address, as in "one.com", is a word.
    parts = re.split(r"(\b(?:[^\W_]+[._+-])+[^\W_]+)", text) if " " in text else ["", text]
    return "".join(
        part if index % 2 else "".join(SIGN_NAMES.get(word, word) for word in with_figures(part))
        for index, part in enumerate(parts)
    )
