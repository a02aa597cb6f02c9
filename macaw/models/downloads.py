"""Runs an engine's `prepare` even if the hub's download cache is read-only or damaged."""

import os
import shutil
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
        # The hub's client has already read its variables. Xet goes off, as it has its own cache.
        before = constants.HF_HUB_CACHE, constants.HF_HUB_DISABLE_XET
        constants.HF_HUB_CACHE, constants.HF_HUB_DISABLE_XET = str(spare), True
        try:
            engine.prepare(manifest.source, folder)
        finally:
            constants.HF_HUB_CACHE, constants.HF_HUB_DISABLE_XET = before
