"""The OpenAI SDK sends an object of `extra_body` as parts with names such as `expect[kind]`."""

import re
from typing import Any

from macaw.errors import InvalidInputError
from macaw.server.common.multipart import Fields

_KEY = re.compile(r"\[([^\[\]]+)\]")


def object_of_parts(name: str, fields: Fields) -> dict[str, Any]:
    """Such parts lose the order within a list of objects, so that is refused."""
    found: dict[str, Any] = {}
    for part, texts in fields.items():
        if not re.match(rf"{name}\[[^\]\d]", part):
            continue
        *path, last = _KEY.findall(part) or [""]
        inner: Any = found
        for key in path:
            inner = inner.setdefault(key, {}) if isinstance(inner, dict) else None
        if not re.fullmatch(rf"{name}(?:{_KEY.pattern}){{1,4}}(?:\[\])?", part) or not isinstance(
            inner, dict
        ):
            raise InvalidInputError(f"send {name} as one part of JSON", "invalid_value", name)
        inner[last] = texts if part.endswith("[]") else texts[-1]
    return found
