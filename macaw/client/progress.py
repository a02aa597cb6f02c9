"""Reads the reply to an upload that asked for `progress`."""

import json
from collections.abc import Callable, Iterable
from typing import Any

from macaw.client import refusals
from macaw.errors import UnavailableError

OnProgress = Callable[[float, float | None], object]
"""Is told the seconds of audio that are done, and the file's duration if that is known."""


def follow(lines: Iterable[str], on_progress: OnProgress) -> dict[str, Any]:
    """Gives the event with the result."""
    for line in lines:
        if line.startswith(": progress "):
            progress = _parsed(line.removeprefix(": progress "))
            on_progress(progress["done_s"], progress["duration_s"])
        elif line.startswith("data: {"):
            data = line.removeprefix("data: ")
            event = _parsed(data)
            if "error" in event:
                status = 500 if event["error"]["type"] == "server_error" else 400
                raise refusals.from_reply(status, data.encode())
            if event["type"] == "transcript.result":
                return event
    raise _cut_short()


def _parsed(text: str) -> dict[str, Any]:
    try:
        return dict(json.loads(text))
    except ValueError:
        raise _cut_short() from None


def _cut_short() -> UnavailableError:
    return UnavailableError("the server's reply ended before the transcript; send the file again")
