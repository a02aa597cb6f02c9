"""One file's alignment: its transcription, and then the script's words in place of those heard."""

import asyncio
import math
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import replace

from macaw.audio.files.track import Recording
from macaw.batch.alignment.anchors import key_of
from macaw.batch.alignment.forcing import Forcing
from macaw.batch.alignment.gaps import Placement
from macaw.batch.alignment.result import check_match, differences, segments_of, unscripted_speech
from macaw.batch.alignment.retiming import retimed
from macaw.batch.options import TranscriptionOptions
from macaw.batch.ordering import SegmentQueue
from macaw.batch.reader import read_windows, steps_in_thread
from macaw.batch.transcription import Piece, Transcription
from macaw.errors import InvalidInputError
from macaw.models.engines import find_engine
from macaw.models.manifest import Manifest
from macaw.settings import Settings
from macaw.text.options import TextOptions
from macaw.text.script.reader import Script, read_script
from macaw.text.script.words import ScriptWord, words_of
from macaw.text.spacing import spaced
from macaw.text.stages import TextChain
from macaw.text.transcript import Passage, ScriptReport, Segment, Transcript
from macaw.text.words import estimate_words
from macaw.workers.scheduling.requests import Owner
from macaw.workers.scheduling.scheduler import Scheduler


def checked_script(options: TranscriptionOptions) -> Script:
    """Reads the script, and refuses what an alignment cannot do. It blocks."""
    unsupported = {
        "translate": options.task == "translate",
        "split_channels": options.split_channels,
        "audio_track": options.audio_track == "all",
        "expect": options.expect,
        "include": options.logprobs,
    }
    for name in filter(unsupported.get, unsupported):
        message = f"this value of {name} does not apply to the alignment of a script"
        raise InvalidInputError(message, "unsupported_parameter", name)
    script = read_script(options.script or "")
    if not any(key_of(word.text) for word in words_of(script)):
        raise InvalidInputError("the script holds no spoken words", "invalid_value", "text")
    return script


class Alignment(Transcription):
    """Its pieces hold no text until the last. Checkpoints are those of the transcription."""

    reads_again = True

    def __init__(
        self,
        audio: Recording,
        manifest: Manifest,
        scheduler: Scheduler,
        options: TranscriptionOptions,
        settings: Settings,
        owner: Owner | None,
        script: Script,
    ) -> None:
        self._script = script
        self._names_speakers = any(line.label for line in script.lines)
        wants_voices = options.response_format == "diarized_json" and not self._names_speakers
        hearing = replace(
            options,
            response_format="verbose_json",
            word_timestamps=False,
            diarize=options.diarize or wants_voices,
            text=TextOptions(redact=options.text.redact, script=options.text.script),
        )
        super().__init__(audio, manifest, scheduler, hearing, settings, owner)
        # A language tag's script is no reason to change the user's own characters.
        stages = replace(options.text.also_redacting(settings.redact), script=None)
        self._written = replace(options, text=stages)
        self._second_reading = read_windows(audio, hearing, settings.vad_model_dir)
        self._aligned: Transcript | None = None

    @property
    def transcript(self) -> Transcript:
        return self._aligned or super().transcript

    async def pieces(self) -> AsyncGenerator[Piece]:
        async with aclosing(super().pieces()) as pieces:
            async for piece in pieces:
                yield replace(piece, segments=(), deltas=())
        heard = super().transcript
        words, placement = await asyncio.to_thread(self._place, heard)
        if find_engine(self._manifest.engine).forces_text:
            await self._force(placement, heard.duration_s)
        else:
            await asyncio.to_thread(placement.settle_by_spelling)
        self._aligned = await asyncio.to_thread(self._result, heard, words, placement)
        segments = self._aligned.segments
        deltas = tuple(spaced(segment.text for segment in segments))
        yield Piece(segments, 0, deltas, heard.duration_s, heard.duration_s)

    def _place(self, heard: Transcript) -> tuple[list[ScriptWord], Placement]:
        """An aside that was not heard is a stage direction or a label, and is taken out."""
        words = words_of(self._script)
        placement = Placement(words, heard.segments)
        if unheard := placement.unheard_asides():
            words = words_of(self._script, unheard)
            placement = Placement(words, heard.segments)
        return words, placement

    async def _force(self, placement: Placement, duration_s: float) -> None:
        forcing = await asyncio.to_thread(Forcing, placement, self._requests, duration_s)
        try:
            async with aclosing(steps_in_thread(self._second_reading)) as steps:
                while forcing.needs_audio and (step := await anext(steps, None)):
                    await forcing.take(step)
            await forcing.finish()
        finally:
            self._requests.cancel()

    def _result(
        self, heard: Transcript, words: list[ScriptWord], placement: Placement
    ) -> Transcript:
        check_match(placement)
        subtitles = self._script.subtitles
        numbered = list(segments_of(words, placement, by_cue=bool(subtitles)))
        segments = [segment for _, segment in numbered]
        unscripted = tuple(unscripted_speech(placement))
        warnings = [*heard.warnings, *differences(segments, unscripted)]
        if self._written.text.changes_text:  # The cues as they were written would undo that.
            queue = SegmentQueue(self._written, self._requests.language)
            queue.waiting, subtitles = segments, None
            segments = queue.take(math.inf)
            warnings += queue.notices
            unscripted = tuple(self._rewritten(each, placement) for each in unscripted)
        return replace(
            heard,
            segments=tuple(segments),
            warnings=tuple({notice.code: notice for notice in warnings}.values()),
            is_by_voice=heard.is_by_voice or any(word.speaker for word in words),
            script=ScriptReport(
                unscripted, subtitles and retimed(subtitles, numbered, heard.duration_s)
            ),
        )

    def _rewritten(self, passage: Passage, placement: Placement) -> Passage:
        """It was redacted as it was heard."""
        span_s, language = (passage.start_s, passage.end_s), placement.language_at(passage.start_s)
        words = tuple(estimate_words(passage.text, [span_s], 0))
        heard = Transcript((Segment(*span_s, passage.text, words, language=language),))
        written = TextChain().apply(heard, replace(self._written.text, redact=()))
        return Passage(*span_s, written.text)
