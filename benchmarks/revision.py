"""Installs another commit of Macaw, with an environment and a model cache of its own."""

import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path

PROJECT = Path(__file__).parents[1]


def install_revision(revision: str) -> Path:
    """The folder that holds its `venv` and its `cache`. A second run uses it again."""
    found = _git("rev-parse", "--verify", "--quiet", "--short", f"{revision}^{{commit}}")
    if not found:
        raise ValueError(f"git knows no commit {revision!r}")
    commit = found.decode().strip()
    folder = PROJECT / ".benchmarks" / commit
    if not (folder / "installed").exists():
        print(f"Installing {commit} in {folder}", file=sys.stderr)
        with tarfile.open(fileobj=BytesIO(_git("archive", commit))) as archive:
            archive.extractall(folder / "source", filter="data")
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder / "venv"], check=True)
        pip = [folder / "venv/bin/python", "-I", "-m", "pip", "install", "--quiet"]
        subprocess.run([*pip, folder / "source"], stdout=sys.stderr, check=True)
        (folder / "installed").touch()
    return folder


def _git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=PROJECT, stdout=subprocess.PIPE).stdout
