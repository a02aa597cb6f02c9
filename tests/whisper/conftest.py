import pytest

from macaw.models.cache import ModelCache
from macaw.models.catalog import Catalog
from macaw.settings import Settings
from macaw_whisper.vocabulary import Vocabulary


@pytest.fixture(scope="session")
def model_folder():
    return ModelCache(Settings(_env_file=None).cache_dir).prepare(Catalog("whisper-base").default)


@pytest.fixture(scope="session")
def vocabulary(model_folder):
    return Vocabulary(model_folder)
