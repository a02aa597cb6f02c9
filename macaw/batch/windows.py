"""Spans of speech packed into windows for the engine, with long silences left out."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from macaw.audio import SAMPLE_RATE, Audio
from macaw.audio.levels import with_soft_speech_raised
from macaw.audio.stage import NO_AUDIO
from macaw.engine import MAX_AUDIO_S
from macaw.vad import FRAME_SAMPLES, SpeechSpan

TARGET_WINDOW_MS = 20_000
# A window ends at the longest pause this near to the target, which is likeliest a full stop.
_TARGET_SLACK_MS = 5_000
POST_ROLL_MS = 300
# A shorter pause stays whole, in case it holds a word too soft for VAD.
KEPT_PAUSE_MS = 2_000
_WINDOW_ENDING_PAUSE_MS = 10_000
_QUIET_POINT_MS = 128
_SAMPLES_PER_MS = SAMPLE_RATE // 1000


@dataclass(frozen=True, eq=False)
class Window:
    """The audio of one engine request: some spans of a file's speech, joined."""

    audio: Audio
    ranges_ms: tuple[tuple[int, int], ...]
    """The parts of the file that the audio is joined from."""
    spans: tuple[SpeechSpan, ...]
    channel: int = 0

    @property
    def start_ms(self) -> int:
        return self.ranges_ms[0][0]

    @property
    def end_ms(self) -> int:
        return self.ranges_ms[-1][1]

    @property
    def doubtful(self) -> bool:
        return all(span.brief for span in self.spans)

    @property
    def speech_ms(self) -> int:
        return sum(span.end_ms - span.start_ms for span in self.spans)

    @property
    def speech_s(self) -> list[tuple[float, float]]:
        return [(span.start_ms / 1000, min(span.end_ms, self.end_ms) / 1000) for span in self.spans]

    @property
    def sure_speech_ms(self) -> int:
        return 0 if self.doubtful else self.speech_ms

    @property
    def speech_end_s(self) -> float:
        after_speech_ms = max(0, self.end_ms - self.spans[-1].end_ms)
        return len(self.audio) / SAMPLE_RATE - after_speech_ms / 1000

    def on_file_clock(self, start_s: float, end_s: float) -> tuple[float, float]:
        """Times that straddle a left-out silence go to the side that has more of them."""
        choices = []
        offset_s = 0.0
        for first_ms, last_ms in self.ranges_ms:
            length_s = (last_ms - first_ms) / 1000
            start, end = start_s - offset_s, max(start_s, end_s) - offset_s
            overlap_s = min(end, length_s) - max(start, 0)
            start, end = (first_ms / 1000 + min(max(at, 0), length_s) for at in (start, end))
            choices.append((overlap_s, start, end))
            offset_s += length_s
        return max(choices)[1:]

    def between(self, start_ms: int, end_ms: int) -> "Window":
        """The part between two times of the file."""
        ranges_ms = tuple(
            (max(first, start_ms), min(last, end_ms))
            for first, last in self.ranges_ms
            if first < end_ms and last > start_ms
        )
        spans = tuple(
            replace(span, start_ms=max(span.start_ms, start_ms), end_ms=min(span.end_ms, end_ms))
            for span in self.spans
            if span.start_ms < end_ms and span.end_ms > start_ms
        )
        audio = self.audio[self.sample_at(start_ms) : self.sample_at(end_ms)]
        return Window(audio, ranges_ms, spans, self.channel)

    def quietest_ms(self, start_ms: int, end_ms: int) -> int:
        """Within one span, on the file's clock."""
        width = _QUIET_POINT_MS * _SAMPLES_PER_MS
        audio = self.audio[self.sample_at(start_ms) : self.sample_at(end_ms)]
        energies = np.square(audio, dtype=np.float64).cumsum()
        first = int((energies[width:] - energies[:-width]).argmin())
        return start_ms + (first + width // 2) // _SAMPLES_PER_MS

    def sample_at(self, time_ms: int) -> int:
        """How much of the audio lies before a time of the file."""
        lengths_ms = (max(0, min(last, time_ms) - first) for first, last in self.ranges_ms)
        return sum(lengths_ms) * _SAMPLES_PER_MS


class WindowPacker:
    """Takes one channel. Keeps only the audio that a window may still need."""

    def __init__(self, pre_roll_ms: int, channel: int = 0) -> None:
        self._pre_roll_ms = pre_roll_ms
        self._channel = channel
        self._spans: list[SpeechSpan] = []
        self._blocks: list[tuple[int, Audio]] = []
        """Each with the position of its first sample."""
        self.sample_count = 0
        self.settled_ms = 0
        """No window still to come starts before this."""

    def feed(self, audio: Audio, spans: list[SpeechSpan], next_start_ms: int) -> list[Window]:
        """`next_start_ms`: no span that VAD has yet to report starts before it."""
        self._blocks.append((self.sample_count, audio))
        self.sample_count += len(audio)
        windows = [window for span in spans for window in self._add(span)]
        if self._spans and next_start_ms - self._spans[-1].end_ms > _WINDOW_ENDING_PAUSE_MS:
            windows += self.flush()
        needed_ms = (self._spans[0].start_ms if self._spans else next_start_ms) - self._pre_roll_ms
        self.settled_ms = max(self.settled_ms, needed_ms)
        self._blocks = [
            (first, block)
            for first, block in self._blocks
            if len(block) and first + len(block) > self.settled_ms * _SAMPLES_PER_MS
        ]
        return windows

    def flush(self) -> list[Window]:
        return [self._take(len(self._spans))] if self._spans else []

    def audio_of(self, ranges_ms: list[tuple[int, int]]) -> Audio:
        parts = [
            block[max(0, start * _SAMPLES_PER_MS - first) : end * _SAMPLES_PER_MS - first]
            for start, end in ranges_ms
            for first, block in self._blocks
            if first < end * _SAMPLES_PER_MS
        ]
        return np.concatenate([NO_AUDIO, *parts])

    def _add(self, span: SpeechSpan) -> list[Window]:
        windows = []
        self._spans.append(span)
        if len(self._spans) > 1 and self._stands_apart():
            windows.append(self._take(len(self._spans) - 1))
        while len(self._spans) > 1 and (
            self._length_ms(len(self._spans)) > TARGET_WINDOW_MS + _TARGET_SLACK_MS
        ):
            windows.append(self._take(max(range(1, len(self._spans)), key=self._cut_score)))
        return windows

    def _stands_apart(self) -> bool:
        """A lone burst may be a noise: among real speech the engine would not doubt it."""
        *earlier, span = self._spans
        pause_ms = span.start_ms - earlier[-1].end_ms
        is_burst = span.brief or all(other.brief for other in earlier)
        return pause_ms > (KEPT_PAUSE_MS if is_burst else _WINDOW_ENDING_PAUSE_MS)

    def _cut_score(self, count: int) -> tuple[int, int]:
        shortfall_ms = max(0, TARGET_WINDOW_MS - _TARGET_SLACK_MS - self._length_ms(count))
        return -shortfall_ms, self._spans[count].start_ms - self._spans[count - 1].end_ms

    def _length_ms(self, count: int) -> int:
        return sum(end - start for start, end in self._ranges_ms(count))

    def _ranges_ms(self, count: int) -> list[tuple[int, int]]:
        spans = self._spans[:count]
        # Pre-roll and post-roll give way where a long span would not fit an engine request.
        earliest_ms = spans[0].audio_end_ms - MAX_AUDIO_S * 1000
        edges = [max(self.settled_ms, spans[0].start_ms - self._pre_roll_ms, earliest_ms)]
        for before, after in pairwise(spans):
            pause = before.end_ms + POST_ROLL_MS, after.start_ms - self._pre_roll_ms
            if after.start_ms - before.end_ms > KEPT_PAUSE_MS and pause[0] < pause[1]:
                edges += pause
        end_ms = spans[-1].end_ms + POST_ROLL_MS
        if count < len(self._spans):
            next_ms = self._spans[count].start_ms
            shared_ms = max(next_ms - self._pre_roll_ms, spans[-1].audio_end_ms)
            end_ms = min(end_ms, shared_ms, next_ms)
        if count == 1:
            end_ms = min(end_ms, edges[0] + MAX_AUDIO_S * 1000)
        edges.append(min(end_ms, self.sample_count // _SAMPLES_PER_MS))
        return list(zip(edges[::2], edges[1::2], strict=True))

    def _take(self, count: int) -> Window:
        ranges_ms = self._ranges_ms(count)
        audio = self.audio_of(ranges_ms)
        window = Window(audio, tuple(ranges_ms), tuple(self._spans[:count]), self._channel)
        del self._spans[:count]
        self.settled_ms = ranges_ms[-1][1]
        return window


def levelled(window: Window) -> Window:
    """With soft speech raised to the level of any loud sound beside it."""
    is_speech = np.zeros(len(window.audio) // FRAME_SAMPLES + 1, bool)
    for span in window.spans:
        first, end = (window.sample_at(ms) // FRAME_SAMPLES for ms in (span.start_ms, span.end_ms))
        is_speech[first:end] = not span.brief
    return replace(window, audio=with_soft_speech_raised(window.audio, is_speech))
