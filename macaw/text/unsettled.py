"""Where a text that is still growing may be in the middle of a value."""

from macaw.text.edits import BLANK
from macaw.text.formatting.amounts import CURRENCY_WORDS
from macaw.text.formatting.dates import MONTHS, read_ordinal
from macaw.text.formatting.emails import SIGN_NAMES
from macaw.text.formatting.scan import Scan
from macaw.text.numbers import NUMBER_NAMES
from macaw.text.redaction.digit_runs import FILLERS, LIKE_DIGITS
from macaw.text.redaction.labels import EMAIL, cue_at

_VALUE_WORDS = {*NUMBER_NAMES, *LIKE_DIGITS, *MONTHS, *SIGN_NAMES, *CURRENCY_WORDS}
_VALUE_WORDS |= {"point", "quarter", "half", "past", "oclock"}
# An e-mail address shows itself only at its "dot" or "at", up to this many terms after its start.
_EMAIL_LEAD = 5


def unsettled_from(text: str, holds_emails: bool = False) -> int:
    """The first character of what later words may still change, or show to be a secret."""
    scan = Scan(text)
    first = _value_start(scan, len(scan.terms))
    if first == len(scan.terms) and _value_start(scan, first - 1) < first - 1:
        first = _value_start(scan, first - 1)  # The last word may be half of a digit's name.
    if holds_emails:
        first = _value_start(scan, max(0, first - _EMAIL_LEAD))
        for at in range(first):
            if cue_at(scan, at) == EMAIL and BLANK not in text[scan[at].end :]:
                return scan[at].end
    return scan[first].start if first < len(scan.terms) else len(text)


def ends_in_value(text: str) -> bool:
    scan = Scan(text)
    return _value_start(scan, len(scan.terms)) < len(scan.terms)


def _value_start(scan: Scan, end: int) -> int:
    first = end
    for at in reversed(range(end)):
        word = scan[at].text
        is_spelled = (len(word) == 1 and word.isascii()) or (
            scan.has_case and scan.written(at).isupper()
        )
        is_glued = at > 0 and scan[at].gap in ("", ".", "_", "@") and word.isascii()
        if (
            is_spelled
            or is_glued
            or word.isdecimal()
            or word in _VALUE_WORDS
            or read_ordinal(scan, at)
        ):
            first = at
        elif word not in FILLERS:
            break
    return first
