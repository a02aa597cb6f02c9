"""Opens a stored file for transcription under a server's limits, with or without a request."""

from contextlib import closing
from dataclasses import replace
from typing import BinaryIO

from macaw.audio import AudioLimits
from macaw.audio.files.isolated import DecoderLauncher, IsolatedFile, in_own_thread
from macaw.batch.known_speakers import MAX_REFERENCE_S, speech_of
from macaw.batch.options import TranscriptionOptions
from macaw.batch.transcription import Transcription
from macaw.batch.windows import Window
from macaw.models.manifest import Manifest
from macaw.settings import Settings
from macaw.workers.scheduling.account import Account
from macaw.workers.scheduling.scheduler import Scheduler


class FileTranscriber:
    """For one file of one key. It has a decoder process and reserves a model, until closed."""

    def __init__(
        self, settings: Settings, scheduler: Scheduler, decoders: DecoderLauncher, key_id: str
    ) -> None:
        self._settings, self._decoders = settings, decoders
        self._account = Account(scheduler, key_id)
        self._audio = IsolatedFile(decoders)
        self._limits = AudioLimits(
            settings.max_audio_duration_s, settings.max_channels, settings.max_sample_rate
        )

    async def open(
        self, file: BinaryIO, manifest: Manifest, options: TranscriptionOptions
    ) -> Transcription:
        self._account.reserve(manifest)
        audio = await in_own_thread(self._audio.open, file, self._limits, options.tracks)
        return await Transcription(
            audio, manifest, self._account, options, self._settings
        ).checked()

    def read_reference(self, file: BinaryIO) -> tuple[Window, ...]:
        """The speech in a clip of a known speaker. It blocks."""
        limits = replace(self._limits, max_duration_s=MAX_REFERENCE_S)
        with closing(IsolatedFile(self._decoders)) as audio:
            return speech_of(audio.open(file, limits, None), self._settings.vad_model_dir)

    def close(self) -> None:
        self._audio.close()
        self._account.close()
