"""Writes sessions to `MACAW_CAPTURE_DIR`, and deletes them again. No call waits for the disk."""

import asyncio
import logging
import os
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from macaw.errors import ConfigurationError
from macaw.protocol import events
from macaw.protocol.commands import AppendAudio, Command
from macaw.session.capture import SUFFIX, VERSION, Final, entry_of, line_of
from macaw.session.core import Session
from macaw.settings import Settings

logger = logging.getLogger(__name__)

SWEEP_INTERVAL_S = 60
MAX_SESSION_SHARE = 0.25
"""Of `max_capture_bytes`, so that one long call cannot push out all others."""
MAX_UNWRITTEN_BYTES = 64 << 20
_BATCH_BYTES = 1 << 18
_WITH_SETTINGS = events.SessionCreated, events.SessionConfigured


class CaptureFolder:
    def __init__(self, path: Path, settings: Settings) -> None:
        try:
            path.mkdir(0o700, parents=True, exist_ok=True)
            if not os.access(path, os.W_OK):
                raise PermissionError(0, "it is not writable")
        except OSError as error:
            message = f"MACAW_CAPTURE_DIR: cannot keep captures in {path}: {error.strerror}"
            raise ConfigurationError(message) from None
        logger.warning("live sessions are captured, with their audio", extra={"folder": path})
        self.path, self.max_bytes = path, settings.max_capture_bytes
        self._retention_s = settings.capture_retention_days * 86_400
        self._thread = ThreadPoolExecutor(1, "macaw-capture")  # One, so writes keep their order.
        self._queued_bytes = self._written_bytes = 0
        """The loop adds to the first, and the thread to the second."""
        self._used_bytes = 0
        self._sweep_due_s = 0.0
        self._broken: set[Path] = set()
        """Files that have missed a write, and must get no later one."""

    def append(self, path: Path, data: bytes, is_first: bool) -> bool:
        """False if the disk is too far behind."""
        if self._queued_bytes - self._written_bytes > MAX_UNWRITTEN_BYTES:
            return False
        self._queued_bytes += len(data)
        self._thread.submit(self._write, path, data, is_first)
        return True

    def release(self, path: Path, delete: bool) -> None:
        """No more will be appended to it."""
        self._thread.submit(self._broken.discard, path)
        if delete:
            self._thread.submit(path.unlink, missing_ok=True)

    def tick(self, now_s: float) -> None:
        if now_s >= self._sweep_due_s:
            self._sweep_due_s = now_s + min(SWEEP_INTERVAL_S, max(1, self._retention_s / 2))
            self._thread.submit(self._sweep, 0)

    async def flush(self) -> None:
        await asyncio.wrap_future(self._thread.submit(lambda: None))

    def _write(self, path: Path, data: bytes, is_first: bool) -> None:
        try:
            if path not in self._broken:
                if self._used_bytes + len(data) > self.max_bytes:
                    self._sweep(len(data) + self.max_bytes // 10)  # So that it is not due at once.
                flags = os.O_WRONLY | (os.O_CREAT | os.O_EXCL if is_first else os.O_APPEND)
                with os.fdopen(os.open(path, flags, 0o600), "wb") as file:
                    file.write(data)
                self._used_bytes += len(data)
        except OSError as error:
            self._broken.add(path)
            logger.warning("a capture is cut off: %s", error.strerror, extra={"file": path.name})
        self._written_bytes += len(data)

    def _sweep(self, wanted_bytes: int) -> None:
        """Deletes the captures whose time is up, and then the oldest until there is room."""
        found = []
        for path in self.path.glob(f"*-sess_*{SUFFIX}"):
            with suppress(OSError):
                found.append(((status := path.stat()).st_mtime, status.st_size, path))
        self._used_bytes = sum(size_bytes for _, size_bytes, _ in found)
        for changed_at, size_bytes, path in sorted(found):
            is_old = changed_at < time.time() - self._retention_s
            if is_old or self._used_bytes + wanted_bytes > self.max_bytes:
                with suppress(OSError):
                    path.unlink()
                    self._used_bytes -= size_bytes


class Capture:
    """Of one session. Without a folder it keeps nothing."""

    def __init__(
        self, folder: CaptureFolder | None, session_id: str, settings: Mapping[str, Any]
    ) -> None:
        self._folder = folder
        self._name = f"{(now := datetime.now(UTC)):%Y%m%dT%H%M%SZ}-{session_id}{SUFFIX}"
        self._batch = bytearray()
        self._size_bytes = 0
        """Of what has gone to the folder."""
        self._is_on = folder is not None and not settings.get("redact")
        self._has_audio = False
        started_at = now.isoformat(timespec="seconds")
        about = {"version": VERSION, "session_id": session_id, "started_at": started_at}
        self.note("capture", **about, settings=settings)

    @property
    def file_name(self) -> str | None:
        return self._name if self._size_bytes or (self._is_on and self._has_audio) else None

    def note(self, type: str, **fields: Any) -> None:
        if not self._is_on:
            return
        try:
            self._batch += line_of({"type": type, **fields})
        except TypeError as error:  # The call matters more than its capture.
            self._cut_off(str(error))
        if len(self._batch) >= _BATCH_BYTES:
            self._hand_over()

    def note_tick(self, session: Session, elapsed_s: float, unread_client_ids: list[int]) -> None:
        """A replay never waits for a worker, so it is told whom the session held up meanwhile."""
        if self._is_on and self._has_audio:
            held = [each.id for each in session.speakers if not session.accepts_input(each)]
            is_stalled = bool(held) and len(held) == len(session.speakers)
            elapsed_s = 0 if is_stalled else round(elapsed_s, 4)
            self.note("tick", elapsed_s=elapsed_s, unread=[*unread_client_ids, *held])

    def note_command(self, client_id: int, command: Command) -> None:
        if self._is_on:
            self._has_audio |= isinstance(command, AppendAudio)
            self.note(**entry_of(command), client=client_id)

    def observe(self, event: events.Event) -> None:
        if isinstance(event, events.FinalTranscript) and event.text:
            self.note("final", **Final.of(event)._asdict())
        elif self._folder and isinstance(event, _WITH_SETTINGS) and event.config["redact"]:
            self._folder.release(self._folder.path / self._name, delete=True)
            self._is_on, self._size_bytes, self._folder = False, 0, None
            self._batch.clear()

    def save(self) -> None:
        """It waits for the first audio, by when most sessions have set `redact`."""
        if self._has_audio and self._batch:
            self._hand_over()

    def end(self) -> None:
        self.note("end")
        self.save()
        if self._folder:
            self._folder.release(self._folder.path / self._name, delete=False)
        self._is_on, self._folder = False, None

    def _hand_over(self) -> None:
        assert self._folder
        batch, path = bytes(self._batch), self._folder.path / self._name
        self._batch.clear()
        fits = self._size_bytes + len(batch) <= MAX_SESSION_SHARE * self._folder.max_bytes
        if fits and self._folder.append(path, batch, is_first=not self._size_bytes):
            self._size_bytes += len(batch)
        elif fits:
            self._cut_off("the disk is too slow")
        else:
            self._cut_off("it has its share of MACAW_MAX_CAPTURE_BYTES")

    def _cut_off(self, cause: str) -> None:
        self._is_on = False
        logger.warning("a capture is cut off: %s", cause, extra={"file": self._name})
