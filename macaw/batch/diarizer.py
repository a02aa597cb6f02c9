"""Who says what in a file, by voice. Windows are embedded as they come, and labelled at the end."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from macaw.audio.stage import NO_AUDIO
from macaw.batch.options import TranscriptionOptions
from macaw.batch.requests import WindowRequests
from macaw.batch.windows import Window
from macaw.models.side import SideRequest, SideResult
from macaw.models.side_files import speaker_model
from macaw.protocol.labels import speaker_labels
from macaw.settings import Settings
from macaw.speakers.clustering import find_voices
from macaw.speakers.voice import PIECE_MS, Sample, Voice
from macaw.speakers.words import voices_of_words
from macaw.text.transcript import Segment

_MIN_SENTENCE_MS = 300
# Lower than within a file, since a reference was recorded at another time.
_KNOWN_VOICE_LIKENESS = 0.6


class _Embedding(NamedTuple):
    pieces_ms: list[tuple[int, int]]
    result: asyncio.Future[SideResult]
    samples: list[Sample]
    """Where its samples go."""


class Diarizer:
    def __init__(
        self, settings: Settings, requests: WindowRequests, options: TranscriptionOptions
    ) -> None:
        self._model, self._submit, self._options = speaker_model(settings), requests.submit, options
        self._under_way: deque[_Embedding] = deque()
        self._samples: dict[int, list[Sample]] = defaultdict(list)
        """By channel."""
        self._references: dict[str, list[Sample]] = defaultdict(list)

    async def check(self) -> None:
        """Raises if the model cannot be had, before any work is spent on the file."""
        await self._submit(SideRequest(NO_AUDIO, model=self._model))

    def add(self, window: Window, segments: list[Segment]) -> None:
        if segments:
            self._embed(window, segments, self._samples[window.channel])

    async def catch_up(self, windows_left: int) -> None:
        """Waits for all but so many windows, which bounds the audio that is held."""
        while len(self._under_way) > windows_left:
            pieces_ms, future, samples = self._under_way.popleft()
            result = await future
            for (start_ms, end_ms), row in zip(pieces_ms, result.numbers, strict=True):
                samples.append(Sample.of(start_ms, end_ms, row))

    async def finish(self, segments: list[Segment]) -> list[Segment]:
        """The segments of all windows that were added, in order, cut where the voice changes."""
        for name, windows in self._options.known_speakers:
            for window in windows:
                self._embed(window, [], self._references[name])
        await self.catch_up(0)
        return await asyncio.to_thread(self._labelled, segments)

    def _embed(self, window: Window, segments: list[Segment], samples: list[Sample]) -> None:
        pieces_ms = list(_pieces_ms(window, segments))
        spans = tuple((window.sample_at(start), window.sample_at(end)) for start, end in pieces_ms)
        result = self._submit(SideRequest(window.audio, model=self._model, spans=spans))
        self._under_way.append(_Embedding(pieces_ms, result, samples))

    def _labelled(self, segments: list[Segment]) -> list[Segment]:
        parts = [part for channel in self._samples for part in self._by_voice(channel, segments)]
        parts.sort(key=lambda part: part[0].start_s)
        voices = list(dict.fromkeys(voice for _, voice in parts))
        names = self._known_names(voices)
        labels = (label for label in speaker_labels() if label not in self._references)
        names |= {voice: next(labels) for voice in voices if voice not in names}
        return [segment.said_by(names[voice]) for segment, voice in parts]

    def _by_voice(self, channel: int, of_file: list[Segment]) -> Iterator[tuple[Segment, Voice]]:
        samples = sorted(self._samples[channel], key=lambda sample: sample.start_s)
        segments = sorted((s for s in of_file if s.channel == channel), key=lambda s: s.start_s)
        voices = find_voices(samples, self._options.speaker_count)
        words = [word for segment in segments for word in segment.words]
        voice_of = dict(zip(words, voices_of_words(words, samples, voices), strict=True))
        for segment in segments:
            groups = groupby(segment.words, voice_of.get)
            for part in segment.split(list(group) for _, group in groups):
                yield part, voices[voice_of[part.words[0]]]

    def _known_names(self, voices: list[Voice]) -> dict[Voice, str]:
        """Each name goes to one voice at most."""
        if not (voices and self._references):
            return {}
        known = np.array([Voice.of(samples).estimate for samples in self._references.values()])
        margins = np.array([voice.estimate for voice in voices]) @ known.T - _KNOWN_VOICE_LIKENESS
        pairs = zip(*linear_sum_assignment(margins.clip(min=0), maximize=True), strict=True)
        names = list(self._references)
        return {voices[row]: names[column] for row, column in pairs if margins[row, column] > 0}


def _pieces_ms(window: Window, segments: Sequence[Segment]) -> Iterator[tuple[int, int]]:
    """The speech that has words, cut between sentences and then into equal parts."""
    sentences_ms = [(round(1000 * each.start_s), round(1000 * each.end_s)) for each in segments]
    breaks_ms = [(before[1] + after[0]) // 2 for before, after in pairwise(sentences_ms)]
    worded = [
        span
        for span in window.spans
        if any(start < span.end_ms and end > span.start_ms for start, end in sentences_ms)
    ]
    for span in worded or window.spans:
        edges_ms = [span.start_ms]
        for break_ms in breaks_ms:
            if edges_ms[-1] + _MIN_SENTENCE_MS <= break_ms <= span.end_ms - _MIN_SENTENCE_MS:
                edges_ms.append(break_ms)
        for start_ms, end_ms in pairwise([*edges_ms, span.end_ms]):
            count = max(1, round((end_ms - start_ms) / PIECE_MS))
            yield from pairwise(
                start_ms + (end_ms - start_ms) * n // count for n in range(count + 1)
            )
