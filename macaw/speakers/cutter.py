"""Cuts live speech into pieces as it comes, so that little is left to embed when a turn ends."""

from dataclasses import dataclass

import numpy as np

from macaw.audio import SAMPLE_RATE, Audio
from macaw.speakers.voice import PIECE_MS

_MIN_PIECE_MS = 160
# A full piece is cut off only once so much follows it, which is then enough for the next.
_MIN_REST_MS = 500
# After a shorter pause, a piece under this length is made again with the speech that follows.
_BRIDGED_PAUSE_MS = 200
_SHORT_PIECE_MS = 1000


@dataclass(frozen=True, eq=False)
class Piece:
    """It takes the place of an earlier one with the same start."""

    start_ms: int
    end_ms: int
    audio: Audio


class PieceCutter:
    """The pieces depend on the frames alone."""

    def __init__(self) -> None:
        self._frames: list[tuple[int, Audio]] = []
        """Speech that is in no finished piece, each frame with its start."""
        self._is_speaking = False

    def push(self, frame: Audio | None, start_ms: int) -> Piece | None:
        """None is a frame without speech."""
        was_speaking, self._is_speaking = self._is_speaking, frame is not None
        if frame is None:
            return self._piece(len(self._frames)) if was_speaking else None
        if self._frames and not was_speaking:
            end_ms = self._end_ms(len(self._frames))
            is_short = end_ms - self._frames[0][0] < _SHORT_PIECE_MS
            if not is_short or start_ms - end_ms > _BRIDGED_PAUSE_MS:
                self._frames.clear()
        self._frames.append((start_ms, frame))
        first_ms = self._frames[0][0]
        if start_ms - first_ms < PIECE_MS + _MIN_REST_MS:
            return None
        count = sum(at_ms < first_ms + PIECE_MS for at_ms, _ in self._frames)
        piece = self._piece(count)
        del self._frames[:count]
        return piece

    def flush(self) -> Piece | None:
        """At the end of a turn."""
        piece = self._piece(len(self._frames)) if self._is_speaking else None
        self._frames, self._is_speaking = [], False
        return piece

    def _piece(self, count: int) -> Piece | None:
        start_ms, end_ms = self._frames[0][0], self._end_ms(count)
        if end_ms - start_ms < _MIN_PIECE_MS:
            return None
        return Piece(start_ms, end_ms, np.concatenate([frame for _, frame in self._frames[:count]]))

    def _end_ms(self, count: int) -> int:
        start_ms, frame = self._frames[count - 1]
        return start_ms + len(frame) * 1000 // SAMPLE_RATE
