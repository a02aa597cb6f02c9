"""One turn's partial text: when to decode again, what has become stable, and how to stay cheap."""

from itertools import pairwise

from macaw.engine import Result, Word
from macaw.text.spacing import split_words

FIRST_AFTER_MS = 400
INTERVAL_MS = 400
RETRY_AFTER_MS = 192
MAX_INTERVAL_MS = 2000
# A turn this long without text is most likely music or noise, and no longer urgent.
WORDLESS_AFTER_MS = 4000
# Past this length the window gives up its oldest stable words, so a long turn costs no more.
SLIDE_AFTER_MS = 3500
KEEP_MS = 1500
# Where it cannot slide, passes grow rarer instead: at most this many seconds decoded a second.
MAX_OVERLAP = 16
# A turn's first words are awaited most, so later passes are this far apart.
LATER_INTERVAL_MS = 736


def text_after(text: str, beginning: str) -> str:
    """What `text` adds to `beginning`. Nothing, if they differ in the last word of `beginning`."""
    words, before = split_words(text), split_words(beginning)
    seam = "".join(words[len(before) - 1 : len(before)])
    is_clear = bool(before) and _letters(seam) == _letters(before[-1])
    return "".join(words[len(before) :]).strip() if is_clear else ""


def _letters(word: str) -> str:
    return "".join(filter(str.isalnum, word.casefold()))


class PartialText:
    def __init__(self, window_start_ms: int, onset_ms: int) -> None:
        self.window_start_ms = window_start_ms
        self.due_ms = onset_ms + FIRST_AFTER_MS
        self.before_window = ""
        self._stable: list[str] = []
        self._unstable: list[str] = []
        self._interval_ms = INTERVAL_MS

    @property
    def prefix(self) -> str:
        """The stable text inside the window."""
        return "".join(self._stable).strip()

    @property
    def in_window(self) -> str:
        return "".join(self._stable + self._unstable).strip()

    @property
    def stable_text(self) -> str:
        return (self.before_window + "".join(self._stable)).strip()

    @property
    def text(self) -> str:
        return (self.before_window + "".join(self._stable + self._unstable)).strip()

    def follow(self, paused_text: str, stable_text: str) -> None:
        """Go on from the text at a pause, without changing words that were sent as stable."""
        kept = split_words(stable_text)
        self.before_window = "".join(kept + split_words(paused_text)[len(kept) :])

    def awaits_first_words(self, window_end_ms: int) -> bool:
        return not self.text and window_end_ms - self.window_start_ms <= WORDLESS_AFTER_MS

    def wants_word_times(self, window_end_ms: int) -> bool:
        return window_end_ms - self.window_start_ms > SLIDE_AFTER_MS

    def back_off(self, window_end_ms: int) -> None:
        """The server had no room for the pass: ask less often, once there is some text."""
        self._interval_ms = min(2 * self._interval_ms, MAX_INTERVAL_MS)
        self.due_ms = window_end_ms + (self._interval_ms if self.text else RETRY_AFTER_MS)

    def accept(self, result: Result, window_end_ms: int) -> None:
        least_ms = LATER_INTERVAL_MS if self.text else INTERVAL_MS
        if result.text:
            self._agree(split_words(result.text)[len(self._stable) :])
            self._slide(result.words, window_end_ms)
        self._interval_ms = max(self._interval_ms // 2, least_ms)
        wait_ms = self._interval_ms if self.text else RETRY_AFTER_MS
        window_ms = window_end_ms - self.window_start_ms
        self.due_ms = window_end_ms + max(wait_ms, window_ms // MAX_OVERLAP)

    def _agree(self, heard: list[str]) -> None:
        # A pass's last word may be cut in half, so it never counts.
        for earlier, now in zip(self._unstable, heard[:-1], strict=False):
            if _letters(earlier) != _letters(now):
                break
            self._stable.append(heard.pop(0))
        self._unstable = heard

    def _slide(self, words: tuple[Word, ...], window_end_ms: int) -> None:
        """Move the window's start to the best boundary between two old, stable words."""
        latest_s = (window_end_ms - KEEP_MS - self.window_start_ms) / 1000
        boundaries: list[tuple[float, float, int]] = []
        text = ""
        for word, following in pairwise(words):
            text += word.text
            count = len(split_words(text))
            if count > len(self._stable) or following.start_s > latest_s:
                break
            if following.start_s > latest_s / 2:
                pause_s = following.start_s - word.end_s
                boundaries.append((pause_s, word.end_s + pause_s / 2, count))
        if boundaries:
            _, boundary_s, count = max(boundaries)
            self.before_window += "".join(self._stable[:count])
            del self._stable[:count]
            self.window_start_ms += round(boundary_s * 1000)
