import pytest

from tests.support.jobs import running_postgres


@pytest.fixture(scope="session")
def new_postgres_database():
    with running_postgres() as new_database:
        yield new_database


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.full)])
def place(request, tmp_path):
    """The settings that say where a new store lies."""
    place = {"data_dir": tmp_path / "data"}
    if request.param == "postgresql":
        place["database_url"] = request.getfixturevalue("new_postgres_database")()
    return place
