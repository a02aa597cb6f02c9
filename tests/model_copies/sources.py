"""Where a test copy comes from: the hub's own file if it is to be had, or else a wheel."""

import contextlib
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from huggingface_hub import hf_hub_download


def hub_file(repository, name, revision=None):
    """The file from the hub's local cache, or None. Only FROM_HUB=1 asks the hub itself."""
    cached_only = os.environ.get("FROM_HUB") != "1"
    try:
        path = hf_hub_download(repository, name, revision=revision, local_files_only=cached_only)
    except OSError:
        return None
    return Path(path)


@contextlib.contextmanager
def unpacked_wheel(requirement, platform=None):
    """Yields a folder with the files of one pinned wheel. Nothing is installed."""
    with tempfile.TemporaryDirectory() as scratch:
        pip = [sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check"]
        options = ["--no-deps", "--only-binary=:all:", "--dest", scratch]
        if platform:
            options += ["--platform", platform]
        subprocess.run([*pip, *options, requirement], check=True)
        (wheel,) = Path(scratch).glob("*.whl")
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(Path(scratch) / "files")
        yield Path(scratch) / "files"
