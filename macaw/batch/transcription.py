"""One file's transcription: a thread reads ahead while the workers decode."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from dataclasses import dataclass, replace
from pathlib import Path
from string import ascii_uppercase
from typing import BinaryIO, Self

from macaw.audio import AudioFile, AudioLimits
from macaw.audio.filters import at_target_peak
from macaw.batch.options import TranscriptionOptions
from macaw.batch.reader import read_windows
from macaw.batch.segments import build_segments
from macaw.batch.transcript import Piece, Segment, Transcript, spaced
from macaw.batch.windows import Window
from macaw.engine import Notice, PhraseList, Request, Result
from macaw.errors import InvalidInputError
from macaw.models.manifest import Manifest
from macaw.phrases import match_of
from macaw.workers.scheduling.account import Account
from macaw.workers.scheduling.jobs import Job, Priority
from macaw.workers.scheduling.scheduler import Scheduler

# More than one, so that a worker has its next window while an earlier, slower one is awaited.
_WINDOWS_PER_WORKER = 2
_MIN_SPEECH_FOR_LANGUAGE_MS = 2_000


@dataclass
class _Pending:
    window: Window
    job: Job
    settled_s: float
    """No later window starts before this."""


class Transcription:
    """Made by `open`, and run once: by `run`, or by iterating `pieces`."""

    def __init__(
        self,
        audio: AudioFile,
        manifest: Manifest,
        scheduler: Scheduler | Account,
        options: TranscriptionOptions,
        vad_model_dir: Path | None,
    ) -> None:
        self._audio = audio
        self._steps = read_windows(audio, options, vad_model_dir)
        self._manifest = manifest
        self._scheduler = scheduler
        self._options = _with_shared_lists(options)
        self._language = options.language
        self._guessed_language: str | None = None
        self._duration_s = audio.declared_duration_s
        self._pending: deque[_Pending] = deque()
        self._unordered: list[Segment] = []
        """Segments that another channel may still have something ahead of."""
        self._segments: list[Segment] = []
        self._matches: list[tuple[int, str]] = []
        """Each with the time of its window."""
        self._notices: dict[str, Notice] = {}

    @classmethod
    async def open(
        cls,
        file: BinaryIO,
        manifest: Manifest,
        scheduler: Scheduler | Account,
        options: TranscriptionOptions,
        limits: AudioLimits | None = None,
        vad_model_dir: Path | None = None,
    ) -> Self:
        """Refuse what the options and the header show to be wrong. Holds nothing to release."""
        languages = (options.language,) if options.language else options.languages
        manifest.check_request(options.task, languages, options.word_timestamps)
        audio = await asyncio.to_thread(AudioFile, file, limits, options.tracks)
        if options.response_format == "diarized_json" and audio.channels == 1:
            raise InvalidInputError(
                "diarized_json labels speakers by channel, and this file has only one channel",
                param="response_format",
            )
        transcription = cls(audio, manifest, scheduler, options, vad_model_dir)
        transcription._note(await asyncio.to_thread(manifest.hot_word_warnings, options.hot_words))
        return transcription

    @property
    def transcript(self) -> Transcript:
        """Whole once the last piece is out."""
        language = self._language or self._guessed_language
        matches = [match for _, match in sorted(self._matches)]
        return Transcript(
            tuple(self._segments),
            language,
            self._duration_s or 0.0,
            "".join(matches if self._options.expect == "digits" else matches[:1]) or None,
            (*self._audio.warnings, *self._notices.values()),
        )

    async def run(self) -> Transcript:
        async with aclosing(self.pieces()) as pieces:
            async for _ in pieces:
                pass
        return self.transcript

    async def pieces(self) -> AsyncGenerator[Piece]:
        """In the order of the file. Closing or cancelling it stops all the work."""
        loop = asyncio.get_running_loop()
        reader = ThreadPoolExecutor(1, "macaw-reader")
        read_s = 0.0
        try:
            while step := await loop.run_in_executor(reader, next, self._steps, None):
                read_s = step.read_s
                for index, window in enumerate(step.windows, 1):
                    starts_s = [later.stretches_ms[0][0] / 1000 for later in step.windows[index:]]
                    settled_s = min([step.settled_s, *starts_s])
                    self._pending.append(_Pending(window, self._submit(window), settled_s))
                while self._should_collect():
                    yield await self._collect()
                if not self._pending:
                    yield self._release(step.settled_s)
            self._duration_s = read_s
            if self._pending:  # Nothing can start after the last window, so it releases all.
                self._pending[-1].settled_s = read_s
            while self._pending:
                yield await self._collect()
        finally:
            for pending in self._pending:
                pending.job.cancel()
                if pending.job.result.done() and not pending.job.result.cancelled():
                    pending.job.result.exception()  # Or asyncio logs it as never retrieved.
            self._pending.clear()
            reader.submit(self._steps.close)
            reader.shutdown(wait=False)

    def _submit(self, window: Window) -> Job:
        options = self._options
        request = Request(
            audio=at_target_peak(window.audio),
            task=options.task,
            language=self._language,
            languages=options.languages,
            prompt=options.prompt,
            hot_words=options.hot_words,
            temperature=options.temperature,
            word_timestamps=options.needs_times and self._manifest.capabilities.word_timestamps,
            speech_end_s=window.speech_end_s,
            doubtful=window.doubtful,
            expect=options.expect,
            script=options.script,
        )
        return self._scheduler.submit(self._manifest, request, Priority.UPLOAD)

    def _should_collect(self) -> bool:
        workers = max(1, self._scheduler.worker_count(self._manifest))
        if len(self._pending) >= _WINDOWS_PER_WORKER * workers:
            return True
        if not self._pending or not self._pending[0].job.result.done():
            return False
        return self._language is not None or any(map(_may_tell_language, self._pending))

    async def _collect(self) -> Piece:
        if self._language is None:
            await self._detect_language()
        first = self._pending[0]
        result = await first.job.result
        if self._is_in_another_language(result):
            first.job = self._submit(first.window)
            result = await first.job.result
        self._pending.popleft()
        if result.text:
            self._guessed_language = self._guessed_language or result.language
        self._note(result.warnings)
        if (expect := self._options.expect) and (
            match := await asyncio.to_thread(match_of, result, expect)
        ):
            self._matches.append((first.window.spans[0].start_ms, match))
        speaker = _speaker_name(first.window.channel) if self._options.has_speakers else None
        self._unordered += build_segments(first.window, result, speaker)
        return self._release(first.settled_s)

    async def _detect_language(self) -> None:
        """Each window sent so far detects its own language, so that no worker waits for this."""
        for pending in filter(_may_tell_language, self._pending):
            result = await pending.job.result
            if result.text:
                self._language = result.language
                return

    def _is_in_another_language(self, result: Result) -> bool:
        return self._language is not None and result.language not in (None, self._language)

    def _note(self, notices: tuple[Notice, ...]) -> None:
        """Every window may bring the same news, in slightly other words."""
        for notice in notices:
            self._notices.setdefault(notice.code, notice)

    def _release(self, settled_s: float) -> Piece:
        self._unordered.sort(key=lambda segment: segment.start_s)
        ready = [segment for segment in self._unordered if segment.start_s <= settled_s]
        del self._unordered[: len(ready)]
        last_text = self._segments[-1].text if self._segments else ""
        deltas = spaced((segment.text for segment in ready), after=last_text)
        piece = Piece(tuple(ready), len(self._segments), tuple(deltas), settled_s, self._duration_s)
        self._segments += ready
        return piece


def _with_shared_lists(options: TranscriptionOptions) -> TranscriptionOptions:
    """All requests carry the same objects, so that each list's digest is computed once."""
    expect = options.expect if options.expect == "digits" else PhraseList.of(options.expect)
    return replace(options, hot_words=PhraseList.of(options.hot_words), expect=expect)


def _may_tell_language(pending: _Pending) -> bool:
    return not pending.window.doubtful and pending.window.speech_ms >= _MIN_SPEECH_FOR_LANGUAGE_MS


def _speaker_name(channel: int) -> str:
    laps, letter = divmod(channel, len(ascii_uppercase))
    return (_speaker_name(laps - 1) if laps else "") + ascii_uppercase[letter]
