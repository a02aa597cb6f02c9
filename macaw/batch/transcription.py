"""One file's transcription: a thread reads ahead while the workers decode."""

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import AsyncGenerator, Callable, Iterable
from contextlib import aclosing
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Self

from macaw.audio.files.track import Recording
from macaw.batch.checkpoint import Checkpoint, WindowLog
from macaw.batch.diarizer import Diarizer
from macaw.batch.languages import ChannelLanguages, DecodedWindow
from macaw.batch.matches import FileMatch
from macaw.batch.options import TranscriptionOptions
from macaw.batch.ordering import SegmentQueue
from macaw.batch.reader import read_windows, steps_in_thread
from macaw.batch.requests import WindowRequests
from macaw.batch.segments import build_segments
from macaw.batch.windows import Window
from macaw.engine import Notice, Result
from macaw.models.manifest import Manifest
from macaw.protocol.labels import speaker_label
from macaw.settings import Settings
from macaw.speakers.clustering import COUNT_IGNORED
from macaw.text.expected.options import in_region
from macaw.text.options import TextOptions
from macaw.text.spacing import spaced
from macaw.text.stages import check_languages, check_reveal_match, with_safe_match
from macaw.text.transcript import Segment, Transcript, by_time_spoken
from macaw.workers.scheduling.requests import Owner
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


def check_options(manifest: Manifest, options: TranscriptionOptions) -> tuple[Notice, ...]:
    """Refuses what the model or the text stages cannot do, and returns what they will leave out."""
    languages = (options.language,) if options.language else options.languages
    manifest.check_request(options.task, languages, options.word_timestamps)
    written = ("en",) if options.task == "translate" else languages
    return check_languages(options.text, written, manifest.capabilities.languages)


class Transcription:
    """Await `checked`, then run it once: by `run`, or by iterating `pieces`."""

    reads_again = False

    def __init__(
        self,
        audio: Recording,
        manifest: Manifest,
        scheduler: Scheduler,
        options: TranscriptionOptions,
        settings: Settings,
        owner: Owner | None = None,
    ) -> None:
        if options.response_format == "diarized_json" and audio.channels == 1:
            options = replace(options, diarize=True)
        if options.reveal_match:
            check_reveal_match(settings.redact)
        options = replace(options, expect=in_region(options.expect, options.text.region))
        options = replace(options, text=options.text.also_redacting(settings.redact))
        self._audio = audio
        self._steps = read_windows(audio, options, settings.vad_model_dir)
        self._manifest = manifest
        self._options = options
        self._requests = WindowRequests(manifest, scheduler, options, owner)
        self._diarizer = Diarizer(settings, self._requests, options) if options.diarize else None
        self._languages: dict[int, ChannelLanguages] = defaultdict(
            lambda: ChannelLanguages(self._requests, options.languages)
        )
        self._duration_s = audio.declared_duration_s
        self._pending: deque[_Pending] = deque()
        # The text stages wait for the speakers, so that no value spans two voices. Only `redact`
        # cannot wait, since what it masks must never reach a checkpoint.
        self._writes_last = options.diarize and not options.text.redact
        first_pass = replace(options, text=TextOptions()) if self._writes_last else options
        self._queue = SegmentQueue(first_pass, self._requests.language)
        self._log = WindowLog()
        self._saved_count = self._saved_windows = 0
        """The segments and the windows that checkpoints have covered."""
        self._segments: list[Segment] = []
        self._match = FileMatch(options.expect)
        self._notices: dict[str, Notice] = {}
        self.is_whole = False
        self.on_read: Callable[[], None] = lambda: None
        """Called when the file is no longer needed. Windows may still be under way."""

    async def checked(self) -> Self:
        """Refuses what cannot be done, while a caller can still be given an error status."""
        options = self._options
        self._note(check_options(self._manifest, options))
        lists = options.hot_words, options.examples
        self._note(await asyncio.to_thread(self._manifest.list_warnings, *lists))
        if self._diarizer:
            await self._diarizer.check()
        elif options.speaker_count:
            self._note((COUNT_IGNORED,))
        return self

    @property
    def transcript(self) -> Transcript:
        """Whole once the last piece is out."""
        language = next(iter(by_time_spoken(self._segments)), self._options.language)
        self._note(self._queue.notices)
        transcript = Transcript(
            tuple(self._segments),
            language,
            self._duration_s or 0.0,
            None,
            (*self._audio.warnings, *self._notices.values()),
            self._options.diarize,
            self._audio.channels,
        ).with_match(self._match.match)
        is_revealed = self._options.reveal_match
        return transcript if is_revealed else with_safe_match(transcript, self._options.text)

    def checkpoint(self) -> Checkpoint | None:
        """Between two pieces: the segments since the last checkpoint, and the state after them."""
        if self._options.text.redact and self._options.expect:  # Matches are redacted at the end.
            return None
        state = self._log.state(self._queue.waiting, self._window_state())
        if state is None or state["heard"] == self._saved_windows:
            return None
        self._note(self._queue.notices)
        state["notices"] = [[notice.code, notice.message] for notice in self._notices.values()]
        state["redactor"] = self._queue.chain.redactor.state()
        added = tuple(self._segments[self._saved_count :])
        self._saved_count, self._saved_windows = len(self._segments), state["heard"]
        return Checkpoint(added, state)

    def resume(self, checkpoint: Checkpoint) -> None:
        """Before the first piece, with all checkpoints' segments so far and the last state."""
        state = checkpoint.state
        self._log.resume(state)
        self._segments, self._saved_count = list(checkpoint.segments), len(checkpoint.segments)
        self._match.restore(state)
        self._note(Notice(*notice) for notice in state["notices"])
        self._queue.chain.redactor.restore(state["redactor"])
        for channel, languages in state["languages"]:
            self._languages[channel].restore(languages)

    def _window_state(self) -> dict[str, Any]:
        """What each window hands on to the next."""
        languages = [[channel, each.state()] for channel, each in self._languages.items()]
        return {"languages": languages, **self._match.state()}

    async def run(self) -> Transcript:
        async with aclosing(self.pieces()) as pieces:
            async for _ in pieces:
                pass
        return self.transcript

    async def pieces(self) -> AsyncGenerator[Piece]:
        """In the order of the file. Closing or cancelling it stops all the work."""
        steps, read_s = steps_in_thread(self._steps), 0.0
        try:
            async for step in steps:
                read_s = step.read_s
                for index, window in enumerate(step.windows, 1):
                    if self._log.skips(window):
                        await self._embed(window, self._saved_segments(window))
                        continue
                    starts_s = [later.start_ms / 1000 for later in step.windows[index:]]
                    settled_s = min([step.settled_s, *starts_s])
                    language = self._languages[window.channel].language_for(window.sure_speech_ms)
                    result = self._requests.transcribe(window, language)
                    self._pending.append(_Pending(window, result, settled_s))
                while await self._is_time_to_collect():
                    yield await self._collect()
                if not self._pending:
                    yield self._release(step.settled_s)
            self._duration_s = read_s
            if not self.reads_again:
                self.on_read()
            if self._pending:  # Nothing can start after the last window, so it releases all.
                self._pending[-1].settled_s = read_s
            while self._pending:
                yield await self._collect()
            self._log.check_end()
            if self._queue.waiting:
                yield replace(self._release(math.inf), done_s=read_s)
            if self._diarizer:
                yield await self._with_speakers(self._diarizer, read_s)
            self.is_whole = True
        finally:
            self._requests.cancel()
            self._pending.clear()
            await steps.aclose()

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
        first, state_before = self._pending.popleft(), self._window_state()
        parts = [await first.heard()]
        if not self._requests.language:
            count = _LOOK_AHEAD_WINDOWS if self._needs_later_windows(parts[0]) else 0
            later = [await pending.heard() for pending in islice(self._pending, count)]
            known = (each.language for each in self._languages.values() if each.language)
            elsewhere = next(known, None)
            languages = self._languages[first.window.channel]
            parts = await languages.settle(parts[0], later, elsewhere)
            self._note(languages.warnings)
        heard = []
        for window, result in parts:
            self._note(result.warnings)
            self._match.add(result, window.spans[0].start_ms, window.channel)
            speaker = speaker_label(window.channel) if self._options.has_speakers else None
            segments = build_segments(window, result, speaker)
            await self._embed(window, segments)
            heard += segments
        self._queue.waiting += self._log.new_segments(first.window, heard, state_before)
        return self._release(first.settled_s)

    async def _embed(self, window: Window, segments: list[Segment]) -> None:
        if self._diarizer:
            self._diarizer.add(window, segments)
            await self._diarizer.catch_up(self._requests.at_once)

    def _saved_segments(self, window: Window) -> list[Segment]:
        """Voices are never stored, so a window from a checkpoint is embedded again."""
        return [
            segment
            for segment in (self._segments if self._diarizer else ())
            if segment.channel == window.channel
            and any(first <= segment.start_s * 1000 + 1 < last for first, last in window.ranges_ms)
        ]

    async def _with_speakers(self, diarizer: Diarizer, read_s: float) -> Piece:
        """A voice is known only once the whole file has been heard."""
        segments = await diarizer.finish(self._segments)
        if self._writes_last:
            self._queue = SegmentQueue(self._options, self._requests.language)
            self._queue.waiting = segments
            segments = await asyncio.to_thread(self._queue.take, math.inf)
        self._segments, self._log = segments, WindowLog()  # An empty log gives no checkpoint.
        deltas = spaced(segment.text for segment in segments)
        return Piece(tuple(segments), 0, tuple(deltas), read_s, read_s)

    def _note(self, notices: Iterable[Notice]) -> None:
        """Windows repeat a warning with other figures in it, so only the first is kept."""
        for notice in notices:
            self._notices.setdefault(notice.code, notice)

    def _release(self, settled_s: float) -> Piece:
        ready = self._queue.take(settled_s)
        self._log.settle(self._queue.waiting)
        shown = [] if self._diarizer else ready
        last_text = self._segments[-1].text if self._segments else ""
        deltas = spaced((segment.text for segment in shown), after=last_text)
        piece = Piece(tuple(shown), len(self._segments), tuple(deltas), settled_s, self._duration_s)
        self._segments += ready
        return piece
