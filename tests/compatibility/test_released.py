"""Nothing that was released is dropped. released.json covers ae0e0d7 and afae00a."""

import pytest

from macaw import engine
from macaw.models.cache import ModelCache
from macaw.models.catalog import Catalog
from macaw.workers import contract
from tests.support import surface

MODULES = (
    "macaw.audio",
    "macaw.client",
    "macaw.engine",
    "macaw.session.filters",
    "macaw.vad",
    "macaw.workers.contract",
)


@pytest.mark.parametrize("module", MODULES)
def test_python_names_and_signatures(module):
    assert surface.breaks(module, surface.python_names(module)) == []


def test_the_contract_is_the_same_under_both_its_names():
    assert all(getattr(contract, name) is getattr(engine, name) for name in contract.__all__)


@pytest.mark.parametrize("describe", [surface.commands, surface.settings, surface.packaging])
def test_flags_settings_and_entry_points(describe):
    assert surface.breaks(describe.__name__, describe()) == []


def test_routes_models_metrics_and_session_settings(server):
    assert surface.breaks("served", surface.served(server)) == []


def test_a_model_that_was_prepared_stays_prepared(tmp_path):
    folder = tmp_path / "whisper-base-fdf0643676"
    folder.mkdir()
    (folder / "model.bin").write_bytes(b"weights")
    (folder / "macaw-model.json").write_text(
        '{"format": 1, "engine": "faster-whisper", "source": "openai/whisper-base",'
        ' "source_state": null, "files": [["model.bin", 7]]}'
    )
    assert ModelCache(tmp_path).is_prepared(Catalog("whisper-base").default)
