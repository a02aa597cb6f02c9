"""Tries the script's words in each gap against the audio there."""

import asyncio
import math
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from macaw.audio import SAMPLE_RATE
from macaw.batch.alignment.anchors import key_of
from macaw.batch.alignment.gaps import Gap, Placement, spread
from macaw.batch.reader import Step
from macaw.batch.requests import WindowRequests
from macaw.batch.segments import placed_words
from macaw.batch.windows import Window
from macaw.engine import MAX_AUDIO_S, Result
from macaw.text.words import Word

# Heard words on both sides lead the decoder into the gap and out of it.
_WORDS_BEFORE, _WORDS_AFTER = 2, 1
_MARGIN_S = 0.08
_MAX_LETTERS_PER_S = 30
_MAX_LETTERS = 600


@dataclass
class _Trial:
    gap: Gap
    before: list[Word]
    after: list[Word]
    start_ms: int
    end_ms: int
    parts: list[Window] = field(default_factory=list)
    """Of its audio, which may come from several windows."""

    @property
    def audio_s(self) -> float:
        return sum(len(part.audio) for part in self.parts) / SAMPLE_RATE

    def collect(self, window: Window) -> None:
        for first_ms, last_ms in window.ranges_ms:
            start_ms, end_ms = max(first_ms, self.start_ms), min(last_ms, self.end_ms)
            if start_ms < end_ms and self.audio_s <= MAX_AUDIO_S:
                part = window.between(start_ms, end_ms)
                self.parts.append(replace(part, audio=part.audio.copy()))  # Frees the window.

    def window(self) -> Window | None:
        """None if there is no speech, or too much for one request."""
        parts = sorted(self.parts, key=lambda part: part.start_ms)
        spans = tuple(span for part in parts for span in part.spans)
        if not spans or self.audio_s > MAX_AUDIO_S:
            return None
        ranges_ms = tuple(part.ranges_ms[0] for part in parts)
        return Window(np.concatenate([part.audio for part in parts]), ranges_ms, spans)


class Forcing:
    """Give it the steps of a second reading of the file, so that no audio need be kept."""

    def __init__(self, placement: Placement, requests: WindowRequests, duration_s: float) -> None:
        self._placement, self._requests = placement, requests
        trials = (self._trial(gap, duration_s) for gap in placement.gaps)
        self._waiting = deque(filter(None, trials))
        self._running: deque[tuple[_Trial, Window, asyncio.Future[Result]]] = deque()

    @property
    def needs_audio(self) -> bool:
        return bool(self._waiting)

    async def take(self, step: Step) -> None:
        for window in step.windows:
            for trial in self._waiting:
                if trial.start_ms >= window.end_ms:
                    break
                trial.collect(window)
        while self._waiting and self._waiting[0].end_ms <= step.settled_s * 1000:
            self._submit(self._waiting.popleft())
            if len(self._running) >= 2 * self._requests.at_once:
                await self._judge_next()

    async def finish(self) -> None:
        await self.take(Step([], math.inf, math.inf))
        while self._running:
            await self._judge_next()

    def _trial(self, gap: Gap, duration_s: float) -> _Trial | None:
        """None if nobody could say the words in the time that there is."""
        heard, first, end = self._placement.heard, gap.heard.start, gap.heard.stop
        before, after = (
            heard[max(0, first - _WORDS_BEFORE) : first],
            heard[end : end + _WORDS_AFTER],
        )
        start_s = before[0].start_s if before else 0
        end_s = after[-1].end_s if after else duration_s
        start_ms, end_ms = round(1000 * (start_s - _MARGIN_S)), round(1000 * (end_s + _MARGIN_S))
        trial = _Trial(gap, before, after, start_ms, end_ms)
        return trial if self._fits(trial, end_s - start_s) else None

    def _texts(self, trial: _Trial) -> list[str]:
        own = [self._placement.script[at].text for at in trial.gap.script[:_MAX_LETTERS]]
        return [*(word.text for word in trial.before), *own, *(word.text for word in trial.after)]

    def _fits(self, trial: _Trial, time_s: float) -> bool:
        letters = sum(len(key_of(text)) for text in self._texts(trial))
        return letters < min(_MAX_LETTERS, _MAX_LETTERS_PER_S * time_s)

    def _submit(self, trial: _Trial) -> None:
        window = trial.window()
        if window and self._fits(trial, window.speech_ms / 1000):
            text = "".join(map(_as_heard, self._texts(trial))).strip()
            language = self._placement.language_at(window.spans[0].start_ms / 1000)
            self._running.append((trial, window, self._requests.force(window, text, language)))

    async def _judge_next(self) -> None:
        trial, window, result = self._running.popleft()
        if not (words := placed_words(window, await result)):
            return
        timed = spread(self._texts(trial), words)
        own = timed[len(trial.before) :][: len(trial.gap.script)]
        self._placement.settle(trial.gap, own)


def _as_heard(text: str) -> str:
    return text.lower() if text.isupper() and len(text.strip()) > 1 else text
