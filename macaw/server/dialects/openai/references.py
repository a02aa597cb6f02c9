"""`known_speaker_references`: clips of named people, sent as data URLs."""

import base64
import re
from contextlib import suppress
from dataclasses import replace
from urllib.parse import unquote

from macaw.batch.known_speakers import MAX_REFERENCES, checked_name
from macaw.batch.options import KnownSpeaker, TranscriptionOptions
from macaw.batch.storage import store, temporary_file
from macaw.batch.transcriber import FileTranscriber
from macaw.errors import InvalidInputError

_NAMES, _REFERENCES = "known_speaker_names", "known_speaker_references"
_DATA_URL = re.compile(r"data:[^,]{0,200};base64,(.*)", re.IGNORECASE | re.DOTALL)
_BLOCK = re.compile(r"(?:%..|.){1,10000}", re.DOTALL)


def with_known_speakers(
    options: TranscriptionOptions,
    names: list[str],
    references: list[str],
    transcriber: FileTranscriber,
) -> TranscriptionOptions:
    """Decodes the references, so call it off the event loop."""
    if len(names) != len(references) or len(names) > MAX_REFERENCES:
        message = (
            f"give one of {_REFERENCES} for each of {_NAMES}, and at most {MAX_REFERENCES};"
            f" got {len(references)} and {len(names)}"
        )
        raise InvalidInputError(message, "invalid_value", _REFERENCES)
    known, settings = [], transcriber.settings
    for given_name, reference in zip(names, references, strict=True):
        name = checked_name(given_name, _NAMES)
        try:
            with temporary_file(settings) as file:
                store(file, _data(reference), settings.max_upload_bytes)
                file.seek(0)
                known.append(KnownSpeaker(name, transcriber.read_reference(file)))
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
