"""Decides what is masked, and under which tag.

A card number is read in groups, over several turns, and no final waits for the rest. So three
digits are masked before anyone can know what they begin, and for a while after that all digits
are, whoever says them. Hence the kinds that are said as digits all mask the same runs, and the
words nearby only choose the tag.
"""

from collections.abc import Iterator, Set
from copy import deepcopy
from typing import Any, Self

from macaw.text.edits import Edit
from macaw.text.formatting.scan import Scan
from macaw.text.redaction.digit_runs import FILLERS, DigitRun, find_digit_runs
from macaw.text.redaction.labels import (
    BY_DIGIT_COUNT,
    CARD,
    DATE,
    EMAIL,
    EXPIRY,
    IBAN,
    NUMBER,
    READ_IN_GROUPS,
    SECURITY_CODE,
    cue_at,
    labels_of,
)
from macaw.text.redaction.misheard import find_misheard
from macaw.text.redaction.worded import date_end, find_email_parts, spelling_end
from macaw.text.words import Entity

TAG = "tag"
"""The type of the entity that takes a secret's place."""
MEMORY_S = 30
MIN_DIGITS = 3
_BEFORE_A_VALUE = ("is", "its", "thats", "number")


class Redactor:
    """For one session or file. It remembers the last `MEMORY_S` of all who speak in it."""

    def __init__(self) -> None:
        self._tag_numbers: dict[str, int] = {}
        self._masked_s: dict[str, float] = {}
        """When each label was last used. The latest is last."""
        self._cue, self._cue_s = "", 0.0
        """The label that a word such as "card" has announced, until it is used."""
        self._shown_digits_s: list[float] = []
        """The times of digits that were too few to mask. A later turn may go on from them."""

    def state(self) -> list[Any]:
        """For a checkpoint. It holds labels and times, and nothing that was said."""
        masked_s, cue = list(self._masked_s.items()), [self._cue, self._cue_s]
        return [dict(self._tag_numbers), masked_s, cue, list(self._shown_digits_s)]

    def restore(self, state: list[Any]) -> None:
        self._tag_numbers, masked_s, (self._cue, self._cue_s), self._shown_digits_s = state
        self._masked_s = dict(masked_s)

    def fork(self) -> Self:
        """For a second look at the next text, whose digits must not be remembered twice."""
        other = deepcopy(self)
        other._tag_numbers = self._tag_numbers
        return other

    def note_tag(self, tag: Entity, time_s: float) -> None:
        """For text that was redacted before, and is read again with corrections."""
        label, _, number = tag.text.strip("[]").rpartition("_")
        self._tag_numbers[label] = max(self._tag_numbers.get(label, 0), int(number))
        self._masked_s.pop(label, None)
        self._masked_s[label] = time_s

    def mask_whole(self, text: str, time_s: float) -> list[Edit]:
        start = len(text) - len(text.lstrip())
        return [Edit(start, len(text), self._tag("REDACTED", time_s))] if text.strip() else []

    def find(self, text: str, kinds: Set[str], start_s: float, end_s: float) -> list[Edit]:
        self._forget_before(start_s - MEMORY_S)
        scan, labels = Scan(text), labels_of(kinds)
        said = [at for at, term in enumerate(scan.terms) if term.text not in FILLERS] or [0]
        runs = {run.first: (run, count) for run, count in find_digit_runs(scan)}
        misheard = find_misheard(scan, (run for run, _ in runs.values()))
        emails = find_email_parts(scan, EMAIL in self._expected) if EMAIL in labels else {}
        edits: list[Edit] = []
        masked_until = 0
        for at in range(len(scan.terms)):
            is_inside = at < masked_until
            if not is_inside and (cue := cue_at(scan, at)) in labels:
                self._cue, self._cue_s = cue, end_s
            found = [(EMAIL, emails[at])] if at in emails else []
            found += () if is_inside else self._worded_secrets(scan, at, labels)
            if at in runs and labels != [EMAIL]:
                run, count = runs[at]
                edges = at <= said[0] + 1, run.end > said[-1]
                if found or is_inside or self._is_secret(scan, run, count, edges, kinds, end_s):
                    found.append((self._label_of_digits(count, labels, at <= said[0]), run.end))
            if at in misheard and labels != [EMAIL] and self._is_amid_number(misheard[at] - at):
                found.append((self._label_of_digits(0, labels, True), misheard[at]))
            if not found:
                continue
            if not is_inside:
                label, goes_on = found[0][0], at <= (masked_until + 1 if edits else said[0])
                tag = self._tag(label, end_s, is_new=not (goes_on or label in READ_IN_GROUPS))
                edits.append(Edit(scan[at].start, 0, tag))
            masked_until = max(masked_until, *(end for _, end in found))
            edits[-1] = edits[-1]._replace(end=scan[masked_until - 1].end)
        return edits

    @property
    def _open(self) -> str:
        """The label of the value that may still be going on."""
        return next(reversed(self._masked_s), "")

    @property
    def _expected(self) -> set[str]:
        return {self._cue, self._open} - {""}

    def _is_amid_number(self, word_count: int) -> bool:
        """Before any digit, one or two words are too little to go by."""
        is_announced = self._cue in READ_IN_GROUPS and word_count >= MIN_DIGITS
        return is_announced or self._open in (*READ_IN_GROUPS, NUMBER)

    def _tag(self, label: str, time_s: float, is_new: bool = True) -> Entity:
        was_recent = self._masked_s.pop(label, None) is not None
        self._tag_numbers[label] = self._tag_numbers.get(label, 0) + (is_new or not was_recent)
        self._masked_s[label], self._cue = time_s, "" if self._cue == label else self._cue
        return Entity(TAG, f"[{label}_{self._tag_numbers[label]}]")

    def _forget_before(self, time_s: float) -> None:
        self._masked_s = {label: at_s for label, at_s in self._masked_s.items() if at_s >= time_s}
        self._cue = self._cue if self._cue_s >= time_s else ""
        self._shown_digits_s = [at_s for at_s in self._shown_digits_s if at_s >= time_s]

    def _worded_secrets(self, scan: Scan, at: int, labels: list[str]) -> Iterator[tuple[str, int]]:
        expected = self._expected.intersection(labels)
        is_expiry = self._cue != DATE and not expected.isdisjoint((CARD, EXPIRY, SECURITY_CODE))
        if (is_expiry or DATE in labels) and (
            end := date_end(scan, at, is_expiry or DATE in expected)
        ):
            yield EXPIRY if is_expiry else DATE, end
        label = EMAIL if EMAIL in expected else IBAN
        if label in labels and (end := spelling_end(scan, at, label in expected)):
            yield label, end

    def _is_secret(
        self,
        scan: Scan,
        run: DigitRun,
        digit_count: int,
        edges: tuple[bool, bool],
        kinds: Set[str],
        time_s: float,
    ) -> bool:
        """`edges`: whether at most a word comes before the run, and whether it ends its turn."""
        is_open = self._open in READ_IN_GROUPS or (bool(self._open) and any(edges))
        is_expected = is_open or self._cue not in ("", EMAIL)
        if digit_count == 1 and run.is_pronoun(scan, needs_evidence=is_open or all(edges)):
            return False
        if "aggressive_numbers" in kinds:
            return True
        is_explained = run.has_sign(scan) or (run.is_in_date(scan) and "date" not in kinds)
        is_explained = run.is_time(scan) or (is_explained and not all(edges))
        is_quantity = run.has_unit(scan) or (is_explained and not is_expected)
        if is_quantity and ("numbers" not in kinds or len(run.digits) < MIN_DIGITS):
            return False
        if is_open or digit_count >= MIN_DIGITS or not any(edges):
            return is_open or digit_count >= MIN_DIGITS
        is_set_off = edges[1] and (edges[0] or scan[run.first - 1].text in _BEFORE_A_VALUE)
        may_start_card = "card" in kinds and is_set_off and run.digits[0] in "23456"
        if is_expected or may_start_card or len(self._shown_digits_s) + digit_count >= MIN_DIGITS:
            return True
        self._shown_digits_s += [time_s] * digit_count
        return False

    def _label_of_digits(self, digit_count: int, labels: list[str], starts_turn: bool) -> str:
        going_on = self._open if starts_turn or self._open in READ_IN_GROUPS else ""
        guesses = self._cue, going_on, BY_DIGIT_COUNT.get(digit_count, NUMBER), labels[0]
        return next(guess for guess in guesses if guess in labels and guess != EMAIL)
