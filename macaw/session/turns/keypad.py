"""A participant's key presses, heard as tones or told by their phone network."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

from macaw.audio import Audio
from macaw.audio.dtmf import DtmfDetector
from macaw.protocol.events import DtmfDigit
from macaw.session.config import SessionConfig
from macaw.session.effects import Effect, Send

REDACTED = "redacted"
# A network may tell of a press as well as carry its tones, up to this far apart.
_SAME_PRESS_MS = 1500


class Keypad:
    def __init__(self, participant_id: str, emit: Callable[[Effect], None]) -> None:
        self._participant_id, self._emit = participant_id, emit
        self._detector = DtmfDetector()
        self._unpaired: deque[tuple[str, bool, int]] = deque(maxlen=32)
        """The latest presses that came only one way: the key, whether as tones, and the time."""

    def hear(self, frame: Audio, end_ms: int, config: SessionConfig) -> None:
        for key, ago_ms in self._detector.process(frame):
            self.press(key, max(0, end_ms - ago_ms), config, is_tone=True)

    def press(self, key: str, time_ms: int, config: SessionConfig, is_tone: bool = False) -> None:
        for earlier in self._unpaired:
            if earlier[:2] == (key, not is_tone) and abs(time_ms - earlier[2]) <= _SAME_PRESS_MS:
                self._unpaired.remove(earlier)
                return
        self._unpaired.append((key, is_tone, time_ms))
        event = DtmfDigit(key, self._participant_id, time_ms)
        # A digit is sent before anyone can know what number it is part of.
        if config.redact and key.isdigit():
            client_id = config.match_revealed_to
            revealed = None if client_id is None else (client_id, event)
            event = replace(event, digit=REDACTED, revealed=revealed)
        self._emit(Send(event))
