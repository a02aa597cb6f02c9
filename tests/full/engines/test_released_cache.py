"""A model that an earlier release prepared holds the weights, and graphs that are no longer run."""

import errno

import pytest

from macaw.engine import EngineSetup, Request
from macaw.models.catalog import Catalog
from macaw_whisper.engine import WhisperEngine
from macaw_whisper.runtimes import graphs
from tests.support.clips import CLIPS, join

pytestmark = pytest.mark.full


@pytest.mark.parametrize(("older", "is_writable"), [("onnx-1", False), ("onnx-2", True)])
def test_new_graphs_are_derived_from_what_it_holds(
    model_folder, tmp_path, monkeypatch, older, is_writable
):
    def refuse(path):
        raise OSError(errno.EROFS, "Read-only file system")

    def hear(folder):
        engine = WhisperEngine(EngineSetup(folder, manifest.engine_config | {"device": "cpu"}))
        return engine.transcribe(Request(join("order")), lambda: False)

    manifest = Catalog("whisper-base").default
    for path in model_folder.iterdir():
        if path.is_file() and not path.name.startswith("."):
            (tmp_path / path.name).symlink_to(path)
    (tmp_path / older).mkdir()
    if not is_writable:  # Permissions would not stop root.
        monkeypatch.setattr(graphs, "FileLock", refuse)
    result = hear(tmp_path)
    assert (result.text, result) == (CLIPS["order"].text, hear(model_folder))
    assert (tmp_path / graphs.GRAPHS_FOLDER).is_dir() == is_writable
