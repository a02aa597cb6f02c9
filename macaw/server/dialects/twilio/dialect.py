"""A media stream as commands: each track is a participant, kept on Twilio's timestamps."""

import logging
import time
from collections.abc import Iterable, Iterator

from macaw.protocol.commands import AppendAudio, Close, Command, PressKey
from macaw.protocol.events import Error, Event
from macaw.server.dialects.twilio.messages import SAMPLE_RATE, Media, Start, Track, parse
from macaw.server.live.dialect import Dialect, Message
from macaw.session.config import MAX_NAME_CHARS

logger = logging.getLogger(__name__)

BYTES_PER_MS = SAMPLE_RATE // 1000
SILENCE = b"\xff"
# Timestamps waver, and silence put inside a word would do more harm than a clock this far off.
MIN_GAP_MS = 60
# A track sends nothing while nothing plays on it. Once it is this far behind the other, it is
# taken for silent. The session would take it for gone after a second, and move its clock.
MAX_LAG_MS = 600
STEP_MS = 200
# Gaps are filled from an allowance that starts at this, and refills in real time up to this.
# A real gap takes as long as it says, so the limit only bounds the work of wrong timestamps.
MAX_GAP_MS = 300_000


class TwilioDialect(Dialect):
    knows_audio_format = True

    def __init__(self, start: Start) -> None:
        self.opening_changes = start.settings()
        self.log_fields = {"call_sid": start.call_sid[:MAX_NAME_CHARS]}
        self._names = start.participants()
        self.participant_ids = tuple(self._names[track] for track in start.tracks)
        self._position_ms: dict[Track, float] = dict.fromkeys(start.tracks, 0.0)
        self._skipped_ms = 0.0
        self._allowance_ms, self._refilled_s = float(MAX_GAP_MS), time.monotonic()
        self._has_begun = False
        self._logged_codes: set[str] = set()
        for name in start.ignored_settings:
            cause = f"{name} is ignored, since Twilio fixes the audio's format"
            logger.warning("a needless parameter in a Twilio stream", extra={"cause": cause})

    def read(self, frame: str | bytes) -> Iterable[Command]:
        message = parse(frame)
        if message.event == "stop":
            return (Close(),)
        if press := message.dtmf:
            return (PressKey(press.digit, self._names[press.track]),)
        return self._audio(message.media) if message.media else ()

    def write(self, event: Event, seq: int) -> Iterable[Message]:
        """Twilio takes no text, so only the log can tell of a fault."""
        if isinstance(event, Error) and event.code not in self._logged_codes:
            self._logged_codes.add(event.code)
            logger.warning("a fault in a Twilio stream", extra={"cause": event.message})
        return ()

    def _audio(self, media: Media) -> Iterator[Command]:
        if not self._has_begun:  # One sample each ties the tracks' clocks together.
            self._has_begun = True
            yield from (self._append(track, SILENCE) for track in self._position_ms)
        newest_ms = max(self._position_ms.values())
        own_ms = self._position_ms.setdefault(media.track, newest_ms)
        start_ms = own_ms if media.timestamp is None else media.timestamp - self._skipped_ms
        excess_ms = self._excess_ms(max(start_ms - newest_ms, 0), media)
        self._skipped_ms += excess_ms
        start_ms -= excess_ms
        due_ms = dict.fromkeys(self._position_ms, start_ms - MAX_LAG_MS) | {media.track: start_ms}
        yield from self._silence_until(due_ms)
        yield self._append(media.track, media.payload)

    def _excess_ms(self, gap_ms: float, media: Media) -> float:
        """Takes a gap from the allowance, and returns the part that it does not cover."""
        now_s = time.monotonic()
        earned_ms = 1000 * (now_s - self._refilled_s) + len(media.payload) / BYTES_PER_MS
        allowance_ms, self._refilled_s = min(self._allowance_ms + earned_ms, MAX_GAP_MS), now_s
        if gap_ms < MIN_GAP_MS:  # It is not filled yet, so the next packet will show it again.
            gap_ms = 0
        self._allowance_ms = max(allowance_ms - gap_ms, 0)
        return max(gap_ms - allowance_ms, 0)

    def _silence_until(self, due_ms: dict[Track, float]) -> Iterator[Command]:
        """In steps, the hindmost track first, so that the session sees neither fall behind."""
        at_ms = self._position_ms
        while behind := [track for track in at_ms if due_ms[track] - at_ms[track] >= MIN_GAP_MS]:
            track = min(behind, key=at_ms.__getitem__)
            gap_ms = due_ms[track] - at_ms[track]
            step_ms = STEP_MS if gap_ms >= STEP_MS + MIN_GAP_MS else gap_ms
            yield self._append(track, SILENCE * round(step_ms * BYTES_PER_MS))

    def _append(self, track: Track, data: bytes) -> AppendAudio:
        self._position_ms[track] += len(data) / BYTES_PER_MS
        return AppendAudio(data, self._names[track])
