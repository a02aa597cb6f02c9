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
        kind, _, data = line.partition("{")
        if kind not in (": progress ", "data: "):
            continue
        try:
            event: dict[str, Any] = json.loads("{" + data)
        except ValueError:
            break
        if kind == ": progress ":
            on_progress(event["done_s"], event["duration_s"])
        elif "error" in event:
            status = 500 if event["error"]["type"] == "server_error" else 400
            raise refusals.from_reply(status, json.dumps(event).encode())
        elif event["type"] == "transcript.result":
            return event
    raise UnavailableError("the server's reply ended before the transcript; send the file again")
