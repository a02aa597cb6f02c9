"""`known_speaker_references`: clips of named people, sent as data URLs."""

import base64
import binascii
import re
from contextlib import closing
from dataclasses import replace
from urllib.parse import unquote

from macaw.audio import AudioLimits
from macaw.audio.isolated import DecoderLauncher, IsolatedFile
from macaw.batch import TranscriptionOptions
from macaw.batch.options import KnownSpeaker
from macaw.batch.reader import read_windows
from macaw.batch.windows import Window
from macaw.errors import InvalidInputError
from macaw.server.common.uploads import store, temporary_file
from macaw.settings import Settings

MAX_REFERENCES = 16
MAX_REFERENCE_S = 60
MAX_NAME_CHARS = 40
_MIN_SPEECH_MS = 1000
_NAMES, _REFERENCES = "known_speaker_names", "known_speaker_references"
_DATA_URL = re.compile(r"data:[^,]{0,200};base64,(.*)", re.IGNORECASE | re.DOTALL)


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
    for name, reference in zip(map(_checked_name, names), references, strict=True):
        try:
            known.append(KnownSpeaker(name, _speech(_data(reference), decoders, settings)))
        except InvalidInputError as error:
            message = f"{_REFERENCES}, for {name!r}: {error.message}"
            raise type(error)(message, error.code, _REFERENCES) from None
    return replace(options, diarize=True, known_speakers=tuple(known))


def _checked_name(name: str) -> str:
    name = " ".join(name.split())
    if len(name) > MAX_NAME_CHARS or re.search(r"[\x00-\x1f\x7f-\x9f]", name) or not name:
        message = f"{_NAMES}: a name is 1 to {MAX_NAME_CHARS} printable characters"
        raise InvalidInputError(message, "invalid_value", _NAMES)
    return name


def _data(url: str) -> bytes:
    if match := _DATA_URL.fullmatch(url):
        text = "".join(unquote(match[1]).split())
        try:
            return base64.b64decode(text + "=" * (-len(text) % 4), b"-_", validate=True)
        except (binascii.Error, ValueError):
            pass
    raise InvalidInputError("write it as data:audio/wav;base64,UklGR...", "invalid_value")


def _speech(data: bytes, decoders: DecoderLauncher, settings: Settings) -> tuple[Window, ...]:
    limits = AudioLimits(MAX_REFERENCE_S, settings.max_channels, settings.max_sample_rate)
    with temporary_file(settings) as file, closing(IsolatedFile(decoders)) as audio:
        store(file, data, settings.max_upload_bytes)
        file.seek(0)
        steps = read_windows(
            audio.open(file, limits, None), TranscriptionOptions(), settings.vad_model_dir
        )
        windows = tuple(window for step in steps for window in step.windows)
    if sum(window.speech_ms for window in windows) < _MIN_SPEECH_MS:
        raise InvalidInputError("it holds less than a second of speech", "invalid_value")
    return windows
