import os
import shutil
import socket
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from macaw.cli import main
from tests.support.clips import CLIPS
from tests.support.engine import write_manifest


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def failure(self):
        """Checks that it is one line and nothing else."""
        assert (self.code, self.out) == (1, ""), self
        (line,) = self.err.splitlines()
        assert line.startswith("macaw: ")
        return line


@pytest.fixture(autouse=True)
def _users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("MACAW_URL", "MACAW_API_KEY"):
        monkeypatch.delenv(name, raising=False)
    for name in ("weather", "order"):
        shutil.copy(CLIPS[name].path, tmp_path)


@pytest.fixture
def dead_url():
    """A port of ours on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{holder.getsockname()[1]}"


@pytest.fixture
def scripted(tmp_path):
    """Makes the scripted engine the default model, with a cache of the test's own."""
    (tmp_path / "models").mkdir()
    write_manifest(tmp_path / "models")
    (tmp_path / ".env").write_text(
        "MACAW_MODEL=scripted\nMACAW_MANIFESTS_DIR=models\nMACAW_CACHE_DIR=cache\nMACAW_WORKERS=1"
    )


@pytest.fixture
def macaw(monkeypatch, capfd):
    """Runs a command in this process, which saves importing everything again."""

    def run(*arguments, stdin=os.devnull):
        monkeypatch.setattr(sys, "argv", ["macaw", *map(str, arguments)])
        with Path(stdin).open() as file:
            monkeypatch.setattr(sys, "stdin", file)
            with pytest.raises(SystemExit) as caught:
                main()
        return Outcome(caught.value.code, *capfd.readouterr())

    return run
