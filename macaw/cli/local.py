"""Transcription without a server: the same workers and the same path, started for one command."""

import asyncio
import tempfile
from contextlib import AsyncExitStack, aclosing
from dataclasses import replace
from typing import BinaryIO

from macaw.audio import AudioFile, AudioLimits, parse_track
from macaw.batch.formats import render, warnings_beside
from macaw.batch.known_speakers import MAX_REFERENCE_S, MAX_REFERENCES, checked_name, speech_of
from macaw.batch.options import KnownSpeaker, TranscriptionOptions
from macaw.batch.stereo import start_transcription
from macaw.batch.subtitles import SubtitleStyle
from macaw.cli.options import TranscribeFlags
from macaw.cli.output import warn
from macaw.cli.progress import showing_progress
from macaw.errors import InvalidInputError
from macaw.models.catalog import Catalog
from macaw.settings import load_settings
from macaw.text.expected.options import parse_expect
from macaw.vad import Sensitivity, VADConfig
from macaw.workers.launch import running_scheduler
from macaw.workers.scheduling.scheduler import Scheduler


class LocalTranscriber:
    def __init__(self, flags: TranscribeFlags) -> None:
        self._settings = settings = load_settings()
        manifest = Catalog(settings.model, settings.manifests_dir).resolve(flags.model)
        self._catalog = Catalog(manifest.name, settings.manifests_dir, settings.device)
        self._limits = AudioLimits(
            settings.max_audio_duration_s, settings.max_channels, settings.max_sample_rate
        )
        if len(flags.known_speakers) > MAX_REFERENCES:
            raise InvalidInputError(f"--known-speaker may name at most {MAX_REFERENCES} voices")
        self._options = TranscriptionOptions(
            task="translate" if flags.translate else "transcribe",
            prompt=flags.prompt,
            hot_words=flags.hot_words,
            examples=flags.examples,
            response_format=flags.format.value,
            word_timestamps=flags.word_timestamps and manifest.capabilities.word_timestamps,
            split_channels=flags.split_channels,
            diarize=flags.diarize,
            speaker_count=flags.speaker_count,
            vad=VADConfig(Sensitivity(flags.sensitivity)),
            expect=parse_expect(flags.expect),
            reveal_match=flags.reveal_match,
            text=flags.text,
            script=flags.script,
            subtitles=SubtitleStyle.of(flags.subtitles),
            audio_track=parse_track(flags.audio_track),
            known_speakers=tuple(self._known(*each) for each in flags.known_speakers.items()),
        ).with_languages(flags.language, flags.languages)
        self._runner = asyncio.Runner()
        self._running = AsyncExitStack()
        self._scheduler: Scheduler | None = None

    def transcribe(self, file: BinaryIO, name: str) -> str:
        # Opened first, so that a file that is not audio does not wait for a model.
        audio = AudioFile(file, self._limits, self._options.tracks)
        return self._runner.run(self._transcribe(audio, name))

    def close(self) -> None:
        with self._runner:
            self._runner.run(self._running.aclose())

    def _known(self, name: str, clip: bytes) -> KnownSpeaker:
        name = checked_name(name, "--known-speaker")
        with tempfile.TemporaryFile() as file:
            file.write(clip)
            file.seek(0)
            try:
                audio = AudioFile(file, replace(self._limits, max_duration_s=MAX_REFERENCE_S))
                return KnownSpeaker(name, speech_of(audio, self._settings.vad_model_dir))
            except InvalidInputError as error:
                raise InvalidInputError(f"--known-speaker {name}: {error.message}") from None

    async def _transcribe(self, audio: AudioFile, name: str) -> str:
        if self._scheduler is None:
            launch = running_scheduler(self._settings, self._catalog)
            self._scheduler = await self._running.enter_async_context(launch)
        transcription = await start_transcription(
            audio, self._catalog.default, self._scheduler, self._options, self._settings
        )
        await self._scheduler.wait_ready()
        with showing_progress(name) as progress:
            async with aclosing(transcription.pieces()) as pieces:
                async for piece in pieces:
                    progress.hearing(piece.done_s, piece.duration_s)
        transcript = transcription.transcript
        for notice in warnings_beside(transcript, self._options) or transcript.warnings:
            warn(notice.message, name)
        return render(transcript, self._options)
