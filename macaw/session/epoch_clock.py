"""Maps one participant's stream time to epoch time, for `speech_start_time`.

The anchor is the epoch time of stream time zero. A pause in sending moves it later. A network
stall looks the same at first, but a burst of old audio follows it. Audio cannot arrive before it
was spoken, so the anchor at any position is the earliest that the audio from there on allows.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

# A microphone sends a chunk at its end, and a player at its start. This suits both.
MAX_LEAD_MS = 50
JITTER_S = 0.06
MIN_PAUSE_S = 0.5
# Audio that is later than this may be the start of a burst, so onsets wait to see.
MAX_ERROR_S = 0.15
MIN_GAIN_S = 0.02
MAX_WAIT_S = 2.0
# A burst is over once it has gained nothing for this long. One that has clearly been catching up
# gets longer, because a busy machine or network delivers it unevenly.
OVER_AFTER_S, CLEAR_BURST_OVER_AFTER_S = 0.19, 0.6
MAX_TICK_S = 0.12
# An onset is back-dated, and may lie this much before the pause that came first.
ONSET_REACH_MS = 160


class _Anchor(NamedTuple):
    from_ms: float
    epoch_s: float


@dataclass
class _Burst:
    """Late audio that may still be catching up with the present."""

    anchor_s: float
    before_s: float
    """The anchor that it is catching up with."""
    gain_s: float = 0.0
    age_s: float = 0.0
    gained_at_s: float = 0.0


class EpochClock:
    def __init__(self) -> None:
        self._anchors: deque[_Anchor] = deque(maxlen=64)
        # Audio that is sent faster than real time must not move the anchor back for ever.
        self._earliest_s = math.inf
        self._arrived_s: float | None = None
        self._chunk_s = 0.0
        self._burst: _Burst | None = None

    @property
    def is_unsure(self) -> bool:
        """It cannot tell yet whether the sender paused or the network stalled."""
        return self._burst is not None and self._burst.age_s < MAX_WAIT_S

    def epoch_s(self, position_ms: int) -> float:
        anchors = list(self._anchors)
        if burst := self._burst:  # One that lasts this long is a stall, which moves no anchor.
            anchors = [each for each in anchors if each.epoch_s <= burst.before_s] or anchors
        begun = [each for each in anchors if each.from_ms <= position_ms + ONSET_REACH_MS]
        return (begun[-1] if begun else anchors[0]).epoch_s + position_ms / 1000

    def note_chunk(self, start_ms: float, duration_ms: float, arrived_s: float) -> None:
        is_restart = self._note_arrival(start_ms, duration_ms, arrived_s)
        end_ms = start_ms + max(0, duration_ms - MAX_LEAD_MS)
        anchor_s = max(arrived_s - end_ms / 1000, self._earliest_s)
        is_late = bool(self._anchors) and anchor_s > self._anchors[-1].epoch_s + MAX_ERROR_S
        while self._anchors and self._anchors[-1].epoch_s > anchor_s:
            start_ms = self._anchors.pop().from_ms
        before_s = self._anchors[-1].epoch_s if self._anchors else self._earliest_s
        if anchor_s > before_s + JITTER_S or not self._anchors:
            self._anchors.append(_Anchor(start_ms, anchor_s))
        if self._burst is None and (is_restart or is_late):
            self._burst = _Burst(anchor_s, before_s)
        if burst := self._burst:
            if anchor_s <= burst.before_s + JITTER_S:
                self.end_burst()
            elif anchor_s < burst.anchor_s - MIN_GAIN_S:
                burst.gain_s += burst.anchor_s - anchor_s
                burst.anchor_s, burst.gained_at_s = anchor_s, burst.age_s

    def note_jump(self, position_ms: float, skipped_ms: float) -> None:
        """The stream went on at a later position, to line up with its room."""
        if self._anchors:
            self._earliest_s -= skipped_ms / 1000
            earlier_s = self._anchors[-1].epoch_s
            self._anchors.append(_Anchor(position_ms, earlier_s - skipped_ms / 1000))

    def note_reconnection(self) -> None:
        self._arrived_s = None

    def expect_old_audio(self) -> None:
        """The first audio is what an earlier session left unfinished."""
        self._earliest_s = -math.inf

    def tick(self, elapsed_s: float) -> None:
        if burst := self._burst:
            # While the server itself was held up, no audio could arrive.
            burst.age_s += min(elapsed_s, MAX_TICK_S)
            over_after_s = CLEAR_BURST_OVER_AFTER_S if burst.gain_s > MAX_ERROR_S else OVER_AFTER_S
            if burst.age_s - burst.gained_at_s >= over_after_s:
                self.end_burst()

    def end_burst(self) -> None:
        self._burst = None

    def _note_arrival(self, start_ms: float, duration_ms: float, arrived_s: float) -> bool:
        """Returns whether audio starts here, or starts again."""
        before_s, self._arrived_s = self._arrived_s, arrived_s
        before_chunk_s, self._chunk_s = self._chunk_s, duration_ms / 1000
        if before_s is None:
            before_s = arrived_s
        elif arrived_s - before_s <= before_chunk_s + MIN_PAUSE_S:
            return False
        self._earliest_s = min(self._earliest_s, before_s - start_ms / 1000)
        return True
