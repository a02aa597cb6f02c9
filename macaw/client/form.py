"""An upload's fields, from Python's values."""

import base64
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

File = str | os.PathLike[str] | bytes | BinaryIO
Script = str | bytes | os.PathLike[str]


def form_of(fields: Mapping[str, Any], known_speakers: Mapping[str, File] | None) -> dict[str, Any]:
    form: dict[str, Any] = {}
    for name, value in fields.items():
        is_list = isinstance(value, list | tuple)
        # The server splits a plain part of `hot_words` at its commas, and `examples` may be empty.
        if isinstance(value, dict) or (is_list and name in ("hot_words", "examples")):
            form[name] = json.dumps(value, ensure_ascii=False)
        elif name == "text" and isinstance(value, os.PathLike):  # The server finds its encoding.
            form[name] = Path(value).read_bytes()
        elif value is not None:
            form[f"{name}[]" if is_list else name] = value
    if known_speakers:
        form["known_speaker_names[]"] = list(known_speakers)
        form["known_speaker_references[]"] = list(map(_data_url, known_speakers.values()))
    return form


def _data_url(file: File) -> str:
    if isinstance(file, str | os.PathLike):
        file = Path(file).read_bytes()
    data = file if isinstance(file, bytes) else file.read()
    return f"data:application/octet-stream;base64,{base64.b64encode(data).decode()}"
