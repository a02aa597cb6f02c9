"""Gives each burst, a short sound far from any speech, a window of its own.

A breath or a click in a pause would otherwise end a window, and short windows are heard worse.
It may still be a word, so it is decoded by itself, and the speech around it stays in one window.
"""

import numpy as np

from macaw.audio import Audio
from macaw.audio.stage import NO_AUDIO
from macaw.batch.windows import KEPT_PAUSE_MS, POST_ROLL_MS, TARGET_WINDOW_MS, Window, WindowPacker
from macaw.vad import PRE_ROLL_MS, SpeechSpan

# A burst this far under the speech that follows is a breath, and not its first word.
_FAINT_SHARE = 10 ** (-15 / 20)


class BurstSeparator:
    """Used as a `WindowPacker`, but its windows do not come in the order of time."""

    def __init__(self, pre_roll_ms: int, channel: int) -> None:
        self._speech = WindowPacker(pre_roll_ms, channel)
        self._bursts = WindowPacker(min(pre_roll_ms, PRE_ROLL_MS), channel)
        self._apart_ms = max(KEPT_PAUSE_MS, pre_roll_ms + POST_ROLL_MS)
        self._speech_end_ms = 0
        self._undecided: list[SpeechSpan] = []
        """Short sounds that count as bursts unless speech follows soon."""

    @property
    def sample_count(self) -> int:
        return self._speech.sample_count

    @property
    def settled_ms(self) -> int:
        return min(self._speech.settled_ms, self._bursts.settled_ms)

    def feed(self, audio: Audio, spans: list[SpeechSpan], next_start_ms: int) -> list[Window]:
        first_ms = min([next_start_ms, *(span.start_ms for span in self._undecided + spans)])
        windows = self._speech.feed(audio, [], first_ms)
        speech, bursts = [], []
        for span in spans:
            bursts += self._lone_before(span.start_ms)
            if span.brief and span.start_ms - self._speech_end_ms > self._apart_ms:
                self._undecided.append(span)
                continue
            if self._undecided and self._peak(self._undecided) < self._peak([span]) * _FAINT_SHARE:
                bursts += self._take_undecided()
            speech += [*self._take_undecided(), span]
            self._speech_end_ms = span.end_ms
        bursts += self._lone_before(next_start_ms)
        next_start_ms = self._undecided[0].start_ms if self._undecided else next_start_ms
        windows += self._speech.feed(NO_AUDIO, speech, next_start_ms)
        return windows + self._bursts.feed(audio, bursts, next_start_ms)

    def flush(self) -> list[Window]:
        windows = self._bursts.feed(NO_AUDIO, self._take_undecided(), 0)
        return self._speech.flush() + windows + self._bursts.flush()

    def _lone_before(self, start_ms: int) -> list[SpeechSpan]:
        is_over = self._undecided and (
            start_ms - self._undecided[-1].end_ms > self._apart_ms
            or start_ms - self._undecided[0].start_ms > TARGET_WINDOW_MS
        )
        return self._take_undecided() if is_over else []

    def _take_undecided(self) -> list[SpeechSpan]:
        spans, self._undecided = self._undecided, []
        return spans

    def _peak(self, spans: list[SpeechSpan]) -> float:
        audio = self._speech.audio_of([(span.start_ms, span.end_ms) for span in spans])
        return float(np.abs(audio).max(initial=0))
