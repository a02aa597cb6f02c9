"""What a live client has sent and may have to send again: to the same session, or to a new one."""

import base64
import json
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from macaw.errors import UnavailableError
from macaw.protocol.events import Checkpoint

# How much audio is kept when no checkpoint covers it. It is more than both sockets' buffers take.
KEPT_BYTES = 16 * 2**20
KEPT_FORMAT_CHANGES = 64
MAX_HEADER_BYTES = 2**20

Frame = str | bytes
_WAV_MARKS = (b"RIFF", b"RF64")


@dataclass(frozen=True)
class _Audio:
    first_byte: int
    data: bytes
    participant_id: str | None

    def rest(self, from_byte: int) -> "_Audio":
        if from_byte <= self.first_byte:
            return self
        return _Audio(from_byte, self.data[from_byte - self.first_byte :], self.participant_id)

    def frame(self) -> Frame:
        if self.participant_id is None:
            return self.data
        audio = base64.b64encode(self.data).decode()
        fields = {"participant_id": self.participant_id, "audio": audio}
        return json.dumps({"type": "participant.audio", **fields})


@dataclass(frozen=True)
class _Command:
    index: int
    first_byte: int
    """Where in the audio the command was sent."""
    message: dict[str, Any]
    data: str
    answered_for: set[str] = field(default_factory=set)


def is_input_setting(name: str) -> bool:
    return name.startswith("input_") or name == "channel_participants"


class ResendLog:
    """Keeps audio until a checkpoint says that it is transcribed. Flow control bounds how much."""

    def __init__(self) -> None:
        self.audio_bytes = 0
        self.checkpoint: Checkpoint | None = None
        self._entries: deque[_Audio | _Command] = deque()
        self._kept_bytes = 0
        self._command_count = 0
        self._forgotten_bytes = 0
        self._settled_streams: set[str | None] = set()
        self._format_changes: deque[dict[str, Any]] = deque(maxlen=KEPT_FORMAT_CHANGES)
        self._heads: dict[str | None, bytes] = {}
        """How each stream began, up to the samples if that was a WAV header."""

    def add_audio(self, data: bytes, participant_id: str | None) -> Frame:
        head = self._heads.get(participant_id, b"")
        if len(head) < MAX_HEADER_BYTES and _wav_header(head) is None:
            header = _wav_header(head := head + data)
            self._heads[participant_id] = head if header is None else header or head[:4]
        entry = _Audio(self.audio_bytes, data, participant_id)
        self.audio_bytes += len(data)
        self._keep(entry)
        return entry.frame()

    def add_command(self, command: dict[str, Any]) -> str:
        data = json.dumps(command)
        self._keep(_Command(self._command_count, self.audio_bytes, command, data))
        self._command_count += 1
        return data

    def frames_after(self, received_bytes: int, received_commands: int) -> list[Frame]:
        if received_bytes < self._forgotten_bytes:
            raise UnavailableError("the server lacks audio that is no longer kept", "resume_failed")
        frames: list[Frame] = []
        for entry in self._entries:
            if isinstance(entry, _Command):
                frames += [entry.data] if entry.index >= received_commands else []
            elif (rest := entry.rest(received_bytes)).data:
                frames.append(rest.frame())
        return frames

    def note_committed(self, participant_id: str) -> None:
        """A commit that has had its final must not be sent to a new session."""
        for entry in self._entries:
            if (
                isinstance(entry, _Command)
                and entry.message["type"] == "input_audio_buffer.commit"
                and entry.message["participant_id"] in (None, participant_id)
                and participant_id not in entry.answered_for
            ):
                entry.answered_for.add(participant_id)
                return

    def settle(self, checkpoint: Checkpoint) -> None:
        self.checkpoint = checkpoint
        cuts: dict[str | None, int] = {None: checkpoint.settled_bytes}
        cuts.update(checkpoint.named_bytes.items())
        self._settled_streams.update(stream for stream in cuts if cuts[stream])
        last_cut, kept = max(cuts.values()), deque[_Audio | _Command]()
        for entry in self._entries:
            if isinstance(entry, _Audio):
                if (rest := entry.rest(cuts.get(entry.participant_id, 0))).data:
                    kept.append(rest)
            elif kept or entry.first_byte >= last_cut:
                kept.append(entry)
            else:
                self._retire(entry)
        self._entries, self._kept_bytes = kept, sum(len(entry.data) for entry in kept)

    def opening_commands(self, config: dict[str, Any]) -> list[dict[str, Any]]:
        """What brings a new session to where the unsettled audio begins."""
        settings = {name: value for name, value in config.items() if not is_input_setting(name)}
        commands = [{"type": "session.configure", **c} for c in (settings, *self._format_changes)]
        start = self.checkpoint or Checkpoint(0, {}, 0, {})
        times = {"timestamp_ms": start.timestamp_ms, "start_ms": start.start_ms}
        return [*commands, {"type": "session.continue", **times}]

    def carried_over(self, opening_count: int) -> "ResendLog":
        """The log of a new session that has had the opening commands, and lacks all in it."""
        log = ResendLog()
        log.checkpoint, log._command_count = self.checkpoint, opening_count
        log._format_changes = self._format_changes
        for stream, head in self._heads.items():
            if stream in self._settled_streams and (header := _wav_header(head)):
                log.add_audio(header, stream)
        for entry in self._entries:
            if isinstance(entry, _Audio):
                log.add_audio(entry.data, entry.participant_id)
                continue
            for message in self._still_owed(entry, log):
                log.add_command(message)
        return log

    def _still_owed(self, command: _Command, log: "ResendLog") -> Iterator[dict[str, Any]]:
        message, name = command.message, command.message.get("participant_id")
        present = {*log._heads, *(self.checkpoint.start_ms if self.checkpoint else ())}
        if not command.answered_for:
            if message["type"] != "participant.leave" or name in present:
                yield message
        elif name is None and self.checkpoint:
            for other in sorted(self.checkpoint.start_ms.keys() - command.answered_for):
                yield message | {"participant_id": other}

    def _keep(self, entry: _Audio | _Command) -> None:
        self._entries.append(entry)
        self._kept_bytes += len(entry.data)
        while self._kept_bytes > KEPT_BYTES:
            oldest = self._entries[0]
            if isinstance(oldest, _Command):
                self._retire(oldest)
            elif oldest.participant_id in self._settled_streams or self._is_awaited(oldest):
                return
            else:
                self._forgotten_bytes = oldest.first_byte + len(oldest.data)
            self._kept_bytes -= len(self._entries.popleft().data)

    def _is_awaited(self, audio: _Audio) -> bool:
        """A checkpoint has named its stream, but has settled none of it yet."""
        named = self.checkpoint.named_bytes if self.checkpoint else None
        return named is not None and audio.participant_id in (None, *named)

    def _retire(self, command: _Command) -> None:
        if changes := {k: v for k, v in command.message.items() if is_input_setting(k)}:
            self._format_changes.append(changes)


def _wav_header(head: bytes) -> bytes | None:
    """Empty if the stream is not WAV, and None while that takes more bytes."""
    if not any(mark.startswith(head[:4]) for mark in _WAV_MARKS):
        return b""
    offset = 12
    while offset + 8 <= len(head):
        if head[offset : offset + 4] == b"data":
            return head[: offset + 8]
        size = int.from_bytes(head[offset + 4 : offset + 8], "little")
        offset += 8 + size + size % 2
    return None
