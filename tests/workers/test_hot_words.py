"""`MACAW_HOT_WORDS_FILE`. That it reaches the engine is tested with the routes."""

import pytest

from macaw.engine import Request
from macaw.errors import ConfigurationError
from macaw.workers.hot_words import ServerHotWords, read_hot_words
from tests.support.clips import room_noise
from tests.support.session import CATALOG


def test_a_list_is_merged_once_and_never_mixed_with_another():
    words = ServerHotWords(("Zoë", "Lamp"))
    first, other, again = (
        words.add_to(Request(room_noise(0.1), hot_words=own)).hot_words
        for own in (("lamp",), (), ("lamp",))
    )
    assert (first, other) == (("lamp", "Zoë"), ("Zoë", "Lamp"))
    assert again is first


def test_an_empty_file_is_no_list_yet_and_a_missing_one_stops_the_start(tmp_path):
    path = tmp_path / "terms.txt"
    with pytest.raises(ConfigurationError, match=r"MACAW_HOT_WORDS_FILE.*terms\.txt"):
        read_hot_words(path, CATALOG.default)
    path.write_text("# Devices\n")
    assert read_hot_words(path, CATALOG.default) == ()
