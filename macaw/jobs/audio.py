"""The folder where jobs' audio waits."""

import contextlib
import logging
import os
import time
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from macaw.batch.storage import storage_errors

logger = logging.getLogger(__name__)

# Much longer than a file that is still arriving goes without a write.
_ABANDONED_AFTER_S = 3600


class Spool:
    """A new file of audio. Closing it deletes it, unless the store has taken it."""

    def __init__(self, folder: Path) -> None:
        self.name = uuid.uuid4().hex
        self.is_taken = False
        self._path = folder / self.name
        with storage_errors():
            self._path.touch(0o600, exist_ok=False)
            self.file: BinaryIO = self._path.open("r+b", buffering=0)

    def flush_to_disk(self) -> int:
        """After this it outlasts a power cut. Returns its size."""
        with storage_errors():
            for path in (self._path, self._path.parent):
                sync(path)
            return self._path.stat().st_size

    def close(self) -> None:
        self.file.close()
        if not self.is_taken:
            self._path.unlink(missing_ok=True)


class AudioFolder:
    def __init__(self, data_dir: Path, store_id: str) -> None:
        self.path = data_dir / f"audio-{store_id}"
        self.path.mkdir(0o700, exist_ok=True)
        for folder in (data_dir, data_dir.parent):
            with contextlib.suppress(PermissionError):
                sync(folder)

    def delete(self, names: Iterable[str]) -> None:
        for name in names:
            try:
                (self.path / name).unlink(missing_ok=True)
            except OSError as error:
                logger.error("cannot delete a job's audio", extra={"cause": str(error)})

    def old_names(self) -> Iterator[str]:
        """Those that the database does not know were left by a gateway that was killed."""
        for entry in os.scandir(self.path):
            with contextlib.suppress(FileNotFoundError):
                if entry.stat().st_mtime < time.time() - _ABANDONED_AFTER_S:
                    yield entry.name


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
