"""Notices a name that is spelled with pauses, so that a lone "Y" is not heard as "Why?"."""

import re

from macaw.engine import Result

# It shows the letters that sound most like words.
PROMPT = "Spelling it out, one letter at a time: Y. U. O. K. I. R. N. H."
# A turn is taken for the next letter only after so short a pause, and if it is itself this short.
_MAX_PAUSE_MS = 2500
_MAX_LETTER_MS = 1500
_LETTERS = re.compile(r"(^[A-Z]|\b[A-Z][-., ]+[A-Z])\W*$")
_ANNOUNCEMENT = re.compile(r"(\bspel[lt]\w*( it| that)?\W*|name( is)?[^\w?]*)$", re.IGNORECASE)
# "Okay" is not among them, since it is far more often just that.
_SOUNDS_LIKE_A_LETTER = re.compile(
    r"(why|you|oh|see|sea|are|gee|bee?|tea|pee|eye|jay|queue|and|em)\W*", re.IGNORECASE
)


class Spelling:
    def __init__(self) -> None:
        self._end_ms: int | None = None
        self._was_letter = False

    def note_turn(self, result: Result, start_ms: int, end_ms: int) -> None:
        """One letter that is heard as a word does not end the spelling."""
        end = result.text[-40:]
        is_letter = result.language == "en" and bool(
            _LETTERS.search(end)
            or _ANNOUNCEMENT.search(end)
            or _SOUNDS_LIKE_A_LETTER.fullmatch(end)
        )
        was_expected = self._was_letter and self.expects_letter(start_ms, end_ms)
        goes_on = is_letter or (was_expected and len(result.text.split()) == 1)
        self._end_ms, self._was_letter = end_ms if goes_on else None, is_letter

    def expects_letter(self, start_ms: int, end_ms: int) -> bool:
        follows = self._end_ms is not None and start_ms - self._end_ms <= _MAX_PAUSE_MS
        return follows and end_ms - start_ms <= _MAX_LETTER_MS
