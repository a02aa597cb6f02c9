"""Opens a stored file for transcription under a server's limits, with or without a request."""

from contextlib import closing
from dataclasses import replace
from typing import Any, BinaryIO

from macaw.audio import AudioLimits
from macaw.audio.files.isolated import IsolatedFile
from macaw.audio.files.launcher import DecoderLauncher
from macaw.batch.known_speakers import MAX_REFERENCE_S, speech_of
from macaw.batch.options import TranscriptionOptions
from macaw.batch.stereo import start_transcription
from macaw.batch.transcription import Transcription, check_options
from macaw.batch.windows import Window
from macaw.models.manifest import Manifest
from macaw.settings import Settings
from macaw.threads import in_own_thread
from macaw.workers.scheduling.requests import Owner
from macaw.workers.scheduling.scheduler import Scheduler


class FileTranscriber:
    """For one file of one key. It has a decoder process and reserves a model, until closed."""

    def __init__(
        self, settings: Settings, scheduler: Scheduler, decoders: DecoderLauncher, key_id: str
    ) -> None:
        self.settings, self._decoders = settings, decoders
        self._scheduler, self._owner = scheduler, Owner(key_id)
        self._audio = IsolatedFile(decoders)
        self._asked: dict[str, Any] = {}
        self._transcription: Transcription | None = None
        self._limits = AudioLimits(
            settings.max_audio_duration_s, settings.max_channels, settings.max_sample_rate
        )

    async def open(
        self, file: BinaryIO, manifest: Manifest, options: TranscriptionOptions
    ) -> Transcription:
        self._asked = {"model": manifest.name, "tag": options.tag}
        # Or another model could replace this one between two windows.
        self._scheduler.reserve(self._owner, [manifest.name])
        audio = await in_own_thread(self._audio.open, file, self._limits, options.tracks)
        self._transcription = await start_transcription(
            audio, manifest, self._scheduler, options, self.settings, self._owner
        )
        return self._transcription

    def report(self) -> dict[str, Any]:
        """For the log. It is empty until `open`, and has `audio_s` once the transcript is whole."""
        if not (self._transcription and self._transcription.is_whole):
            return self._asked
        transcript = self._transcription.transcript
        return self._asked | {
            "audio_s": round(transcript.duration_s, 4),
            "turns": len(transcript.segments),
            "guards": dict(self._owner.guards),
            "warnings": list(dict.fromkeys(each.code for each in transcript.warnings)),
        }

    def checked(self, manifest: Manifest, options: TranscriptionOptions) -> TranscriptionOptions:
        """For a file that runs later: refuses what `open` would, and adds the server's `redact`."""
        options = replace(options, text=options.text.also_redacting(self.settings.redact))
        check_options(manifest, options)
        return options

    def probe(self, file: BinaryIO, options: TranscriptionOptions) -> float | None:
        """Refuses a file that `open` would. Returns its length, if it declares one. It blocks."""
        file.seek(0)
        with closing(IsolatedFile(self._decoders)) as audio:
            return audio.open(file, self._limits, options.tracks).declared_duration_s

    def read_reference(self, file: BinaryIO) -> tuple[Window, ...]:
        """The speech in a clip of a known speaker. It blocks."""
        limits = replace(self._limits, max_duration_s=MAX_REFERENCE_S)
        with closing(IsolatedFile(self._decoders)) as audio:
            return speech_of(audio.open(file, limits, None), self.settings.vad_model_dir)

    def end_decoder(self) -> None:
        self._audio.close()

    def close(self) -> None:
        self._audio.close()
        self._scheduler.reserve(self._owner, ())
