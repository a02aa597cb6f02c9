"""`known_speaker_references`: clips of named people, sent as data URLs."""

import base64
import re
from contextlib import closing, suppress
from dataclasses import replace
from urllib.parse import unquote

from macaw.audio import AudioLimits
from macaw.audio.files.isolated import DecoderLauncher, IsolatedFile
from macaw.batch import TranscriptionOptions
from macaw.batch.known_speakers import MAX_REFERENCE_S, MAX_REFERENCES, checked_name, speech_of
from macaw.batch.options import KnownSpeaker
from macaw.batch.windows import Window
from macaw.errors import InvalidInputError
from macaw.server.common.uploads import store, temporary_file
from macaw.settings import Settings

_NAMES, _REFERENCES = "known_speaker_names", "known_speaker_references"
_DATA_URL = re.compile(r"data:[^,]{0,200};base64,(.*)", re.IGNORECASE | re.DOTALL)
_BLOCK = re.compile(r"(?:%..|.){1,10000}", re.DOTALL)


def with_known_speakers(
    options: TranscriptionOptions,
    names: list[str],
    references: list[str],
    decoders: DecoderLauncher,
    settings: Settings,
) -> TranscriptionOptions:
    """Decodes the references, so call it off the event loop."""
    if len(names) != len(references) or len(names) > MAX_REFERENCES:
        message = (
            f"give one of {_REFERENCES} for each of {_NAMES}, and at most {MAX_REFERENCES};"
            f" got {len(references)} and {len(names)}"
        )
        raise InvalidInputError(message, "invalid_value", _REFERENCES)
    known = []
    for given_name, reference in zip(names, references, strict=True):
        name = checked_name(given_name, _NAMES)
        try:
            known.append(KnownSpeaker(name, _speech(_data(reference), decoders, settings)))
        except InvalidInputError as error:
            message = f"{_REFERENCES}, for {name!r}: {error.message}"
            raise type(error)(message, error.code, _REFERENCES) from None
    return replace(options, diarize=True, known_speakers=tuple(known))


def _data(url: str) -> bytes:
    if match := _DATA_URL.fullmatch(url):
        # In blocks, because one call over megabytes would hold up every other thread.
        text = "".join("".join(unquote(block[0]).split()) for block in _BLOCK.finditer(match[1]))
        with suppress(ValueError):
            return base64.b64decode(text + "=" * (-len(text) % 4), b"-_", validate=True)
    raise InvalidInputError("write it as data:audio/wav;base64,UklGR...", "invalid_value")


def _speech(data: bytes, decoders: DecoderLauncher, settings: Settings) -> tuple[Window, ...]:
    limits = AudioLimits(MAX_REFERENCE_S, settings.max_channels, settings.max_sample_rate)
    with temporary_file(settings) as file, closing(IsolatedFile(decoders)) as audio:
        store(file, data, settings.max_upload_bytes)
        file.seek(0)
        return speech_of(audio.open(file, limits, None), settings.vad_model_dir)
