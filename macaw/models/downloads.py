"""Runs an engine's `prepare` even if the hub's download cache is read-only or damaged."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from macaw.models.engines import find_engine
from macaw.models.manifest import Manifest


def run_preparation(manifest: Manifest, folder: Path, spare: Path) -> None:
    """If the hub's own cache fails, the download is made again in the folder `spare`."""
    engine = find_engine(manifest.engine)
    try:
        engine.prepare(manifest.source, folder)
    except Exception as error:
        from huggingface_hub import constants

        hub_cache = Path(constants.HF_HUB_CACHE)
        nearest = next(each for each in (hub_cache, *hub_cache.parents) if os.path.lexists(each))
        is_at_fault = not os.access(nearest, os.W_OK) or f"{hub_cache}/models--" in str(error)
        if not is_at_fault or constants.HF_HUB_OFFLINE or Path(manifest.source).is_absolute():
            raise
        shutil.rmtree(folder)
        folder.mkdir()
        with _downloading_to(spare):
            engine.prepare(manifest.source, folder)


@contextlib.contextmanager
def _downloading_to(folder: Path) -> Iterator[None]:
    """The hub's client has read its variables by now. Xet is off, as it has a cache of its own."""
    from huggingface_hub import constants

    before = constants.HF_HUB_CACHE, constants.HF_HUB_DISABLE_XET
    constants.HF_HUB_CACHE, constants.HF_HUB_DISABLE_XET = str(folder), True
    try:
        yield
    finally:
        constants.HF_HUB_CACHE, constants.HF_HUB_DISABLE_XET = before
