"""Finds the secrets that are not just digits: dates, e-mail addresses, and an IBAN's letters.

Each function gives the index after the one that starts at `at`. A pause may cut a value in two,
so a part of one counts too, once words such as "expiry" have made it expected.
"""

import re

from macaw.text.formatting.dates import MONTHS, read_date, read_ordinal
from macaw.text.formatting.dictation import read_dictation
from macaw.text.formatting.emails import PROVIDERS, domain_end, find_emails, local_part_start
from macaw.text.formatting.scan import Scan
from macaw.text.words import Entity

_IBAN_START = re.compile(r"[A-Z]{2}\d")


def date_end(scan: Scan, at: int, is_expected: bool) -> int | None:
    if date := read_date(scan, at):
        return scan.indexes(date)[1]
    ends_clause = scan.starts_clause(at + 1)
    if scan[at].text in MONTHS and (ends_clause or scan[at].text != "may"):
        return at + 1 if is_expected or len(scan.terms) == 1 else None
    day = read_ordinal(scan, at) if is_expected and at <= 1 else None
    return day.end if day and scan.starts_clause(day.end) else None


def spelling_end(scan: Scan, at: int, is_expected: bool) -> int | None:
    """Of spelled letters. Unless they are expected, they must start as an IBAN does."""
    found = read_dictation(scan, at)
    if found and isinstance(found.new, Entity) and found.new.type in ("letters", "code"):
        return scan.indexes(found)[1] if is_expected or _IBAN_START.match(found.new.text) else None
    return None


def find_email_parts(scan: Scan, is_expected: bool) -> dict[int, int]:
    """The end of each address or part of one, by its start."""
    ends = dict(map(scan.indexes, find_emails(scan, is_lenient=True)))
    is_expected = is_expected or "mail" in scan.text.lower()
    for at, term in enumerate(scan.terms):
        is_sign = (
            term.text in ("dot", "underscore") or term.gap == "_" or scan.says(at, "under score")
        )
        is_cut_at = term.text == "at" and at == len(scan.terms) - 1
        is_sign = is_sign or (term.text == "at" and scan[at + 1].text in PROVIDERS)
        if is_sign or (is_cut_at and (is_expected or len(scan[at - 1].text) == 1)):
            first = local_part_start(scan, at, is_lenient=True) if at else 0
            end = domain_end(scan, at) or min(at + 2, len(scan.terms))
            ends[first] = max(end, ends.get(first, 0))
        may_be_domain = term.text in PROVIDERS or (at == 0 and (is_expected or term.text == "at"))
        if may_be_domain and (last := domain_end(scan, at + (term.text == "at"))):
            ends[at] = max(last, ends.get(at, 0))
    return ends
