"""Names for voices, each with a clip of that person alone."""

import re
from pathlib import Path

from macaw.audio.files.track import Recording
from macaw.batch.options import TranscriptionOptions
from macaw.batch.reader import read_windows
from macaw.batch.windows import Window
from macaw.errors import InvalidInputError
from macaw.text.lines import one_line

MAX_REFERENCES = 16
MAX_REFERENCE_S = 60
MAX_NAME_CHARS = 40
_MIN_SPEECH_MS = 1000


def checked_name(name: str, param: str) -> str:
    has_controls = re.search(r"[\x00-\x1f\x7f-\x9f]", " ".join(name.split()))
    name = " ".join(one_line(name).split())
    if has_controls or not 0 < len(name) <= MAX_NAME_CHARS:
        message = f"{param}: a name is 1 to {MAX_NAME_CHARS} printable characters"
        raise InvalidInputError(message, "invalid_value", param)
    return name


def speech_of(clip: Recording, vad_model_dir: Path | None) -> tuple[Window, ...]:
    steps = read_windows(clip, TranscriptionOptions(), vad_model_dir)
    windows = tuple(window for step in steps for window in step.windows)
    if sum(window.speech_ms for window in windows) < _MIN_SPEECH_MS:
        raise InvalidInputError("it holds less than a second of speech", "invalid_value")
    return windows
