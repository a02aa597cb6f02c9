"""What a live client has sent lately, so that it can send again what a broken socket lost."""

import base64
import json
from collections import deque
from dataclasses import dataclass
from typing import Any

from macaw.errors import UnavailableError

# More than the socket buffers at both ends hold, which is all that a break can lose.
KEPT_BYTES = 16 * 2**20


@dataclass(frozen=True)
class _Audio:
    first_byte: int
    data: bytes
    participant_id: str | None

    def frame(self, from_byte: int = 0) -> str | bytes:
        data = self.data[max(0, from_byte - self.first_byte) :]
        if self.participant_id is None:
            return data
        fields = {"participant_id": self.participant_id, "audio": base64.b64encode(data).decode()}
        return json.dumps({"type": "participant.audio", **fields})


@dataclass(frozen=True)
class _Command:
    index: int
    data: str


class ResendLog:
    def __init__(self) -> None:
        self._entries: deque[_Audio | _Command] = deque()
        self._kept_bytes = 0
        self._audio_bytes = 0
        self._command_count = 0
        self._forgotten_bytes = 0

    def add_audio(self, data: bytes, participant_id: str | None) -> str | bytes:
        entry = _Audio(self._audio_bytes, data, participant_id)
        self._audio_bytes += len(data)
        self._keep(entry)
        return entry.frame()

    def add_command(self, command: dict[str, Any]) -> str:
        entry = _Command(self._command_count, json.dumps(command))
        self._command_count += 1
        self._keep(entry)
        return entry.data

    def frames_after(self, received_bytes: int, received_commands: int) -> list[str | bytes]:
        if received_bytes < self._forgotten_bytes:
            raise UnavailableError("the server lacks audio that is no longer kept", "resume_failed")
        frames: list[str | bytes] = []
        for entry in self._entries:
            if isinstance(entry, _Command):
                frames += [entry.data] if entry.index >= received_commands else []
            elif entry.first_byte + len(entry.data) > received_bytes:
                frames.append(entry.frame(received_bytes))
        return frames

    def _keep(self, entry: _Audio | _Command) -> None:
        self._entries.append(entry)
        self._kept_bytes += len(entry.data)
        while self._kept_bytes > KEPT_BYTES:
            oldest = self._entries.popleft()
            self._kept_bytes -= len(oldest.data)
            self._forgotten_bytes += len(oldest.data) if isinstance(oldest, _Audio) else 0
