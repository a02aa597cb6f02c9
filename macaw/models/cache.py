"""The folder of prepared models. Reading it needs neither the network nor write access."""

import contextlib
import hashlib
import json
import logging
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock

from macaw.errors import ConfigurationError
from macaw.models.downloads import run_preparation
from macaw.models.failures import cache_fault, explain
from macaw.models.manifest import Manifest

FORMAT_VERSION = 1  # Raise it when a shipped engine changes what it writes.
MARKER = "macaw-model.json"

logger = logging.getLogger(__name__)


class ModelCache:
    def __init__(self, folder: Path) -> None:
        self.folder = Path(folder).expanduser().absolute()

    def path(self, manifest: Manifest) -> Path:
        """Manifests with the same engine and source share one folder."""
        digest = hashlib.sha256(f"{manifest.engine.lower()}\n{manifest.source}".encode())
        label = re.sub(r"[^\w-]", "-", Path(manifest.source).name)[:40]
        return self.folder / f"{label}-{digest.hexdigest()[:10]}"

    def is_prepared(self, manifest: Manifest) -> bool:
        try:
            marker = json.loads((self.path(manifest) / MARKER).read_bytes())
            return bool(
                marker["format"] == FORMAT_VERSION
                # A source folder that is gone is no reason to distrust what was made from it.
                and self._source_state(manifest) in (None, marker["source_state"])
                and not self._damage(manifest)
            )
        except (OSError, ValueError, LookupError, TypeError):
            return False

    def prepare(self, manifest: Manifest) -> Path:
        """Prepares the model unless it is there and whole. A failure also names any damage."""
        if not self.is_prepared(manifest):
            damage = self._damage(manifest)
            try:
                self._replace(manifest)
            except ConfigurationError as error:
                if not damage:
                    raise
                message = f"model {manifest.name}: {damage}, and it cannot be repaired: {error}"
                raise ConfigurationError(message) from error.__cause__
            if damage:
                logger.warning("model %s was prepared again: %s", manifest.name, damage)
        return self.path(manifest)

    def _damage(self, manifest: Manifest) -> str | None:
        """What is wrong with the first bad file of a model that was prepared."""
        target = self.path(manifest)
        if not os.path.lexists(target):
            return None
        try:
            for name, size in json.loads((target / MARKER).read_bytes())["files"]:
                with (target / name).open("rb") as file:
                    if (found := file.seek(0, os.SEEK_END)) != size:
                        return f"{file.name} has {found:,} bytes in place of {size:,}"
        except OSError as error:
            return f"{error.filename} cannot be read ({error.strerror})"
        except (ValueError, LookupError, TypeError):
            return f"{target / MARKER} is damaged"
        return None

    def _replace(self, manifest: Manifest) -> None:
        """Builds beside the target and renames, so that no reader ever sees half a model."""
        target = self.path(manifest)
        source = Path(manifest.source)
        if source.is_absolute() and not source.is_dir():
            raise ConfigurationError(f"model {manifest.name}: source: no folder {source}")
        advice = (
            "it is not prepared there, so set MACAW_CACHE_DIR to a writable folder with room, or"
            f" run `macaw pull {manifest.name}` elsewhere and copy the cache folder here"
        )
        with self._locked(manifest, advice) as scratch:
            if not self.is_prepared(manifest):
                self._build(manifest, scratch / "new")
                if target.exists():
                    target.rename(scratch / "old")
                (scratch / "new").rename(target)

    def remove(self, manifest: Manifest) -> bool:
        """Returns whether there was anything to remove."""
        target = self.path(manifest)
        if not self.folder.is_dir():
            return False
        with self._locked(manifest, "it was not removed") as scratch:
            if existed := target.exists():
                target.rename(scratch / "old")
        return existed

    @contextlib.contextmanager
    def _locked(self, manifest: Manifest, advice: str) -> Iterator[Path]:
        """Yields an empty scratch folder, cleared of whatever an interrupted run left."""
        name = self.path(manifest).name
        scratch = self.folder / f".{name}.partial"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with FileLock(self.folder / f".{name}.lock"):
                shutil.rmtree(scratch, ignore_errors=True)
                scratch.mkdir()
                try:
                    yield scratch
                finally:
                    shutil.rmtree(scratch, ignore_errors=True)
        except OSError as error:
            raise ConfigurationError(
                f"cannot write model {manifest.name} to {self.folder}: {error.strerror}; {advice}"
            ) from None

    def _build(self, manifest: Manifest, folder: Path) -> None:
        folder.mkdir()
        marker: dict[str, Any] = {
            "format": FORMAT_VERSION,
            "engine": manifest.engine,
            "source": manifest.source,
            "source_state": self._source_state(manifest),
        }
        try:
            run_preparation(manifest, folder, spare=folder.with_name("downloads"))
        except Exception as error:
            fault = cache_fault(error, folder)
            raise fault or ConfigurationError(explain(manifest, error)) from error
        files = _files(folder)
        marker["files"] = [(str(file.relative_to(folder)), file.stat().st_size) for file in files]
        (folder / MARKER).write_text(json.dumps(marker, indent=1))
        for file in (*files, folder / MARKER):  # The rename must not reach the disk first.
            with file.open("rb") as opened:
                os.fsync(opened.fileno())

    def _source_state(self, manifest: Manifest) -> str | None:
        source = Path(manifest.source)
        if not (source.is_absolute() and source.is_dir()):
            return None
        cache_inside = self.folder if self.folder.is_relative_to(source) else None
        state = [
            (str(file.relative_to(source)), file.stat().st_size, file.stat().st_mtime_ns)
            for file in _files(source)
            if cache_inside not in file.parents
        ]
        return hashlib.sha256(json.dumps(state).encode()).hexdigest()


def _files(folder: Path) -> list[Path]:
    return [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file() and not any(p.startswith(".") for p in path.relative_to(folder).parts)
    ]
