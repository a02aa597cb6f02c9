import pytest
from hypothesis import HealthCheck, settings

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
def server():
    """One server with the default settings and the real whisper-base, shared by all tests."""
    with running_server() as running:
        yield running
        assert "Traceback" not in running.log
