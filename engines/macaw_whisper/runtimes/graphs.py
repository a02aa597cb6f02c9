"""Finds a prepared model's ONNX graphs, or derives them where it holds only older ones."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock

GRAPHS_FOLDER = "onnx-3"


def has_graphs(model: Path) -> bool:
    """Of any version. A ready CTranslate2 conversion has none, and may lack float weights."""
    return any(model.glob("onnx-*"))


@contextlib.contextmanager
def graphs_of(model: Path) -> Iterator[Path]:
    """A folder to load the graphs from. It may be gone afterwards, but open files stay good."""
    graphs = model / GRAPHS_FOLDER
    if not graphs.is_dir():
        with contextlib.suppress(OSError):  # The cache may be read-only, or its disk full.
            _add_graphs(model)
    if graphs.is_dir():
        yield graphs
        return
    with tempfile.TemporaryDirectory(prefix="macaw-") as folder:
        _derive(model, Path(folder))
        yield Path(folder)


def _add_graphs(model: Path) -> None:
    """Built beside the target and renamed, so that no other worker sees half of them."""
    scratch = model / f".{GRAPHS_FOLDER}.partial"
    with FileLock(model / f".{GRAPHS_FOLDER}.lock"):
        if (model / GRAPHS_FOLDER).is_dir():
            return
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir()
        try:
            _derive(model, scratch)
            for path in scratch.iterdir():
                with path.open("rb") as file:
                    os.fsync(file.fileno())
            scratch.rename(model / GRAPHS_FOLDER)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _derive(model: Path, graphs: Path) -> None:
    from macaw_whisper.export.onnx import export_onnx  # The onnx package is large.

    export_onnx(model, graphs)
