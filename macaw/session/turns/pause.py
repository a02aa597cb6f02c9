"""The record of a pause, from which a late score gives the same end as a prompt one."""

from macaw.vad import FRAME_MS


class Pause:
    def __init__(self, position_ms: int) -> None:
        self._quiet_spans_ms = [(position_ms, position_ms)]
        self.stop: tuple[str, int] | None = None
        """Why and where the audio ceased during the pause, as at a commit or a close."""

    def note_quiet(self, position_ms: int) -> None:
        """At the frame that ends here, no sound was under way."""
        if self.stop:
            return
        first_ms, last_ms = self._quiet_spans_ms[-1]
        if position_ms - last_ms <= FRAME_MS:
            self._quiet_spans_ms[-1] = (first_ms, position_ms)
        else:
            self._quiet_spans_ms.append((position_ms, position_ms))

    def extend(self, later: "Pause") -> None:
        """The sound between the two was a noise, so they are one pause."""
        self._quiet_spans_ms += later._quiet_spans_ms
        self.stop = later.stop

    def first_quiet_ms(self, from_ms: int) -> int | None:
        """The first frame from this time on with no sound under way, if it has come."""
        for first_ms, last_ms in self._quiet_spans_ms:
            if last_ms >= from_ms:
                return max(first_ms, last_ms - (last_ms - from_ms) // FRAME_MS * FRAME_MS)
        return None
