"""The engine requests of one file."""

import asyncio
from dataclasses import replace
from typing import Any

from macaw.audio.gain import at_target_peak
from macaw.batch.options import TranscriptionOptions
from macaw.batch.windows import Window
from macaw.engine import PhraseList, Request, Result
from macaw.models.manifest import Manifest
from macaw.models.side import SideRequest
from macaw.workers.scheduling.requests import Owner, Priority, ScheduledRequest
from macaw.workers.scheduling.scheduler import Scheduler

# More than one, so that a worker has its next window while an earlier, slower one is awaited.
_WINDOWS_PER_PLACE = 2


class WindowRequests:
    """Each request is under way once its method returns."""

    def __init__(
        self,
        manifest: Manifest,
        scheduler: Scheduler,
        options: TranscriptionOptions,
        owner: Owner | None = None,
    ) -> None:
        self._manifest, self._scheduler, self._owner = manifest, scheduler, owner
        # All requests carry the same objects, so that each list's digest is computed once.
        expect = options.expect
        expect = PhraseList.of(expect) if isinstance(expect, tuple) else expect
        self._options = replace(options, hot_words=PhraseList.of(options.hot_words), expect=expect)
        self._candidates = options.languages or tuple(manifest.capabilities.languages)
        only_candidate = self._candidates[0] if len(self._candidates) == 1 else None
        self.language = options.language or only_candidate
        """Of the whole file. None leaves it to detection."""
        self._unfinished: set[ScheduledRequest] = set()

    @property
    def at_once(self) -> int:
        return _WINDOWS_PER_PLACE * max(1, self._scheduler.places_per_owner(self._manifest))

    def transcribe(
        self, window: Window, language: str | None, is_retry: bool = False
    ) -> asyncio.Future[Result]:
        options = self._options
        # A short sound in a left-out pause has its own window. Times say where its text goes.
        needs_times = options.needs_times or len(window.ranges_ms) > 1
        request = Request(
            audio=at_target_peak(window.audio),
            task=options.task,
            language=self.language or language,
            languages=self._candidates,
            prompt=options.prompt,
            hot_words=options.hot_words,
            examples=options.examples,
            temperature=options.temperature,
            word_timestamps=needs_times and self._manifest.capabilities.word_timestamps,
            speech_end_s=window.speech_end_s,
            doubtful=window.doubtful,
            expect=options.expect,
            script=options.text.script,
        )
        return self.submit(request, is_retry)

    def probe(self, window: Window) -> asyncio.Future[Result]:
        """Quick, and only good for telling the language."""
        audio = at_target_peak(window.audio)
        return self.submit(Request(audio, languages=self._candidates, partial=True), is_retry=True)

    def force(self, window: Window, text: str, language: str | None) -> asyncio.Future[Result]:
        """Times a given text."""
        audio, language = at_target_peak(window.audio), self.language or language
        return self.submit(
            Request(audio, language=language, word_timestamps=True, forced_text=text)
        )

    def cancel(self) -> None:
        for scheduled in tuple(self._unfinished):
            scheduled.cancel()

    def submit(self, request: Request | SideRequest, is_retry: bool = False) -> asyncio.Future[Any]:
        scheduled = self._scheduler.submit(
            self._manifest, request, Priority.UPLOAD, owner=self._owner
        )
        scheduled.is_retry = is_retry
        self._unfinished.add(scheduled)
        scheduled.result.add_done_callback(lambda _: self._unfinished.discard(scheduled))
        return scheduled.result
