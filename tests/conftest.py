import pytest
from hypothesis import HealthCheck, settings

from macaw.models.cache import ModelCache
from macaw.models.catalog import Catalog
from macaw.settings import Settings
from tests.support.server import running_server

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def model_folder():
    return ModelCache(Settings(_env_file=None).cache_dir).prepare(Catalog("whisper-base").default)


@pytest.fixture(scope="session")
def server():
    """One server with the default settings and the real whisper-base, shared by all tests."""
    with running_server() as running:
        yield running
        assert "Traceback" not in running.log
