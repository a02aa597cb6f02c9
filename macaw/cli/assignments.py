"""Options written as NAME=VALUE: `--set` and `--known-speaker`."""

import json
from pathlib import Path
from typing import Any

from macaw.errors import InvalidInputError
from macaw.text.lines import one_line
from macaw.text.lists import split_list

_LISTS = (
    "hot_words",
    "expect",
    "languages",
    "redact",
    "channel_participants",
    "reference_participants",
)
_TEXTS = ("model", "partial_model", "prompt")


def gather_settings(assignments: list[str] | None) -> dict[str, Any]:
    """Session settings, whose values the server checks."""
    if not assignments:
        return {}
    from macaw.session.config import refuse_unknown_settings

    settings = {}
    for assignment in assignments:
        name, has_value, text = one_line(assignment).partition("=")
        if not has_value:
            raise InvalidInputError("--set takes NAME=VALUE, such as max_turn_silence_ms=1500")
        name = name.strip().lower().replace("-", "_")
        settings[name] = _value_of(name, text.strip())
    refuse_unknown_settings(settings)
    return settings


def _value_of(name: str, text: str) -> Any:
    if not text:
        return None
    if name in _TEXTS or (name, text.lower()) == ("expect", "digits"):
        return text
    if name in _LISTS and not (name == "expect" and text.startswith("{")):
        return split_list(text, f"--set {name}")
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return {"name": text} if name == "multi_speaker_filter" else text


def gather_known_speakers(assignments: list[str] | None) -> dict[str, bytes]:
    """Each name's clip. It is read here, since every file of the command needs it."""
    clips = {}
    for assignment in assignments or ():
        name, _, path = assignment.partition("=")
        if not (name := one_line(name).strip()) or not path:
            raise InvalidInputError("--known-speaker takes NAME=FILE, such as Chair=chair.wav")
        if name in clips:
            raise InvalidInputError(f"--known-speaker names {name} twice: give one clip a name")
        clips[name] = Path(path).expanduser().read_bytes()
    return clips
