"""One file's transcription: a thread reads ahead while the workers decode."""

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import AsyncGenerator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Self

from macaw.audio.files.track import Recording
from macaw.batch.diarizer import Diarizer
from macaw.batch.languages import ChannelLanguages, DecodedWindow
from macaw.batch.options import TranscriptionOptions
from macaw.batch.ordering import SegmentQueue
from macaw.batch.reader import read_windows
from macaw.batch.requests import WindowRequests
from macaw.batch.segments import build_segments
from macaw.batch.windows import Window
from macaw.engine import Notice, Result
from macaw.models.manifest import Manifest
from macaw.protocol.labels import speaker_label
from macaw.recognition.match import match_of
from macaw.settings import Settings
from macaw.speakers.clustering import COUNT_IGNORED
from macaw.text.spacing import spaced
from macaw.text.stages import check_languages, with_safe_match
from macaw.text.transcript import Segment, Transcript, by_time_spoken
from macaw.workers.scheduling.account import Account
from macaw.workers.scheduling.scheduler import Scheduler

# Where a window's language is unclear, this many further ones help to tell it.
_LOOK_AHEAD_WINDOWS = 3


@dataclass(frozen=True)
class Piece:
    """The next segments of a transcript under way. There may be none, when only time has passed."""

    segments: tuple[Segment, ...]
    first_index: int
    """How many segments came before."""
    deltas: tuple[str, ...]
    """What each segment adds to the transcript's text, with its leading space."""
    done_s: float
    duration_s: float | None
    """Of the whole file, if known yet."""


@dataclass
class _Pending:
    window: Window
    result: asyncio.Future[Result]
    settled_s: float
    """No later window starts before this."""

    async def heard(self) -> DecodedWindow:
        return DecodedWindow(self.window, await self.result)


class Transcription:
    """Await `checked`, then run it once: by `run`, or by iterating `pieces`."""

    def __init__(
        self,
        audio: Recording,
        manifest: Manifest,
        scheduler: Scheduler | Account,
        options: TranscriptionOptions,
        settings: Settings,
    ) -> None:
        if options.response_format == "diarized_json" and audio.channels == 1:
            options = replace(options, diarize=True)
        options = replace(options, text=options.text.also_redacting(settings.redact))
        self._audio = audio
        self._steps = read_windows(audio, options, settings.vad_model_dir)
        self._manifest = manifest
        self._options = options
        self._requests = WindowRequests(manifest, scheduler, options)
        self._diarizer = Diarizer(settings, self._requests, options) if options.diarize else None
        self._languages: dict[int, ChannelLanguages] = defaultdict(
            lambda: ChannelLanguages(self._requests, options.languages)
        )
        self._duration_s = audio.declared_duration_s
        self._pending: deque[_Pending] = deque()
        self._queue = SegmentQueue(options, self._requests.language)
        self._segments: list[Segment] = []
        self._matches: list[tuple[int, str]] = []
        """Each with the time of its window."""
        self._notices: dict[str, Notice] = {}

    async def checked(self) -> Self:
        """Refuses what cannot be done, while a caller can still be given an error status."""
        options = self._options
        languages = (options.language,) if options.language else options.languages
        self._manifest.check_request(options.task, languages, options.word_timestamps)
        written = ("en",) if options.task == "translate" else languages
        self._note(check_languages(options.text, written, self._manifest.capabilities.languages))
        self._note(await asyncio.to_thread(self._manifest.hot_word_warnings, options.hot_words))
        if self._diarizer:
            await self._diarizer.check()
        elif options.speaker_count:
            self._note((COUNT_IGNORED,))
        return self

    @property
    def transcript(self) -> Transcript:
        """Whole once the last piece is out."""
        language = next(iter(by_time_spoken(self._segments)), self._options.language)
        matches = [match for _, match in sorted(self._matches)]
        self._note(self._queue.notices)
        transcript = Transcript(
            tuple(self._segments),
            language,
            self._duration_s or 0.0,
            "".join(matches if self._options.expect == "digits" else matches[:1]) or None,
            (*self._audio.warnings, *self._notices.values()),
            self._options.diarize,
            self._audio.channels,
        )
        return with_safe_match(transcript, self._options.text)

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
                    starts_s = [later.start_ms / 1000 for later in step.windows[index:]]
                    settled_s = min([step.settled_s, *starts_s])
                    language = self._languages[window.channel].language_for(window.sure_speech_ms)
                    result = self._requests.transcribe(window, language)
                    self._pending.append(_Pending(window, result, settled_s))
                while await self._is_time_to_collect():
                    yield await self._collect()
                if not self._pending:
                    yield await self._release(step.settled_s)
            self._duration_s = read_s
            if self._pending:  # Nothing can start after the last window, so it releases all.
                self._pending[-1].settled_s = read_s
            while self._pending:
                yield await self._collect()
            if self._diarizer:  # A voice is known only once the whole file has been heard.
                self._queue.waiting = await self._diarizer.finish()
            if self._diarizer or self._queue.waiting:
                yield await self._release(read_s, is_last=True)
        finally:
            self._requests.cancel()
            self._pending.clear()
            reader.submit(self._steps.close)
            reader.shutdown(wait=False)

    async def _is_time_to_collect(self) -> bool:
        if not self._pending:
            return False
        first = self._pending[0]
        if not first.result.done() and len(self._pending) < self._requests.at_once:
            return False
        needs_later = self._needs_later_windows(await first.heard())
        return not needs_later or len(self._pending) > _LOOK_AHEAD_WINDOWS

    def _needs_later_windows(self, decoded: DecodedWindow) -> bool:
        languages = self._languages[decoded.window.channel]
        return not self._requests.language and languages.needs_later_windows(decoded)

    async def _collect(self) -> Piece:
        first = self._pending.popleft()
        parts = [await first.heard()]
        if not self._requests.language:
            count = _LOOK_AHEAD_WINDOWS if self._needs_later_windows(parts[0]) else 0
            later = [await pending.heard() for pending in islice(self._pending, count)]
            known = (each.language for each in self._languages.values() if each.language)
            elsewhere = next(known, None)
            parts = await self._languages[first.window.channel].settle(parts[0], later, elsewhere)
        for window, result in parts:
            self._note(result.warnings)
            if match := match_of(result, self._options.expect):
                self._matches.append((window.spans[0].start_ms, match))
            speaker = speaker_label(window.channel) if self._options.has_speakers else None
            segments = build_segments(window, result, speaker)
            if self._diarizer:
                self._diarizer.add(window, segments)
                await self._diarizer.catch_up(self._requests.at_once)
            else:
                self._queue.waiting += segments
        return await self._release(first.settled_s)

    def _note(self, notices: Iterable[Notice]) -> None:
        """Windows repeat a warning with other figures in it, so only the first is kept."""
        for notice in notices:
            self._notices.setdefault(notice.code, notice)

    async def _release(self, settled_s: float, is_last: bool = False) -> Piece:
        take = partial(self._queue.take, math.inf if is_last else settled_s)
        # With speakers, hours of text pass the stages in this one call.
        ready = await asyncio.to_thread(take) if is_last else take()
        last_text = self._segments[-1].text if self._segments else ""
        deltas = spaced((segment.text for segment in ready), after=last_text)
        piece = Piece(tuple(ready), len(self._segments), tuple(deltas), settled_s, self._duration_s)
        self._segments += ready
        return piece
