"""The point from which a file's transcription can go on in another process.

A checkpoint holds only text that has passed the text stages, so nothing that `redact` masks. A
window with a segment that has not passed them yet, such as the start of a number, is heard again.
The audio is read again from its start, which costs little and gives the very same windows.
"""

import zlib
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from macaw.batch.windows import Window
from macaw.text.transcript import Segment

FORMAT = 1
"""Raise it when `state` changes. A job with a checkpoint in another format starts again."""


class StaleCheckpointError(Exception):
    """It is from a release or a VAD model that cuts the audio in other places."""


@dataclass(frozen=True)
class Checkpoint:
    segments: tuple[Segment, ...]
    state: dict[str, Any]
    """Plain JSON."""


class _Heard(NamedTuple):
    segments: list[Segment]
    state_before: dict[str, Any]


class WindowLog:
    """Counts a file's windows, and knows from which of them a run would have to go on."""

    def __init__(self) -> None:
        self._count = self._fingerprint = 0
        self._unsettled: deque[_Heard] = deque()
        self._resumed: dict[str, Any] = {"done": 0, "heard": 0}

    def resume(self, state: dict[str, Any]) -> None:
        if state.get("format") != FORMAT:
            raise StaleCheckpointError
        self._resumed = state

    def skips(self, window: Window) -> bool:
        """Whether the checkpoint has all of this window's text. Ask about each, in order."""
        if self._count >= self._resumed["done"]:
            return False
        self._add(window)
        return True

    def new_segments(
        self, window: Window, segments: list[Segment], state_before: dict[str, Any]
    ) -> list[Segment]:
        """Of a window that was heard, those that the checkpoint lacks."""
        state_before["done"] = self._count
        if self._count < self._resumed["heard"]:
            from_s = dict(self._resumed["waiting_from"]).get(window.channel, float("inf"))
            segments = [segment for segment in segments if segment.start_s >= from_s]
        self._add(window)
        self._unsettled.append(_Heard(segments, state_before))
        return segments

    def settle(self, waiting: Sequence[Segment]) -> None:
        """`waiting` are the segments that have not passed the text stages."""
        waiting_ids = set(map(id, waiting))
        while self._unsettled and waiting_ids.isdisjoint(map(id, self._unsettled[0].segments)):
            self._unsettled.popleft()

    def check_end(self) -> None:
        if self._count < self._resumed["heard"]:
            raise StaleCheckpointError

    def state(self, waiting: Sequence[Segment], now: dict[str, Any]) -> dict[str, Any] | None:
        """None until the run has got past the checkpoint that it began from."""
        if self._count <= self._resumed["heard"]:
            return None
        from_s: dict[int, float] = {}
        for segment in sorted(waiting, key=lambda segment: segment.start_s):
            from_s.setdefault(segment.channel, segment.start_s)
        settled = (
            self._unsettled[0].state_before if self._unsettled else now | {"done": self._count}
        )
        heard = {"heard": self._count, "fingerprint": self._fingerprint}
        return settled | heard | {"format": FORMAT, "waiting_from": list(from_s.items())}

    def _add(self, window: Window) -> None:
        place = [window.channel, *(int(ms) for pair in window.ranges_ms for ms in pair)]
        self._fingerprint = zlib.crc32(repr(place).encode(), self._fingerprint)
        self._count += 1
        is_last_known = self._count == self._resumed["heard"]
        if is_last_known and self._fingerprint != self._resumed["fingerprint"]:
            raise StaleCheckpointError
