import pytest

from macaw_whisper.vocabulary import Vocabulary


@pytest.fixture(scope="session")
def vocabulary(model_folder):
    return Vocabulary(model_folder)
