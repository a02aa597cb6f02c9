"""The server's files of hot words and examples. The routes' tests follow them to the engine."""

import pickle

import pytest

from macaw.engine import Request
from macaw.errors import ConfigurationError
from macaw.models.manifest import Capabilities
from macaw.settings import Settings
from macaw.workers.server_lists import ServerLists
from tests.support.clips import room_noise
from tests.support.session import CATALOG

ABLE = CATALOG.default.capabilities


def read(**paths):
    return ServerLists.read(Settings(_env_file=None, **paths), CATALOG.default)


def test_a_list_is_merged_once_and_never_mixed_with_another():
    lists = ServerLists(("Zoë", "Lamp"))
    first, other, again = (
        lists.add_to(Request(room_noise(0.1), hot_words=own), ABLE).hot_words
        for own in (("lamp",), (), ("lamp",))
    )
    assert (first, other) == (("lamp", "Zoë"), ("Zoë", "Lamp"))
    assert again is first


@pytest.mark.parametrize("name", ["hot_words", "examples"])
def test_an_empty_file_is_no_list_yet_and_a_missing_one_stops_the_start(tmp_path, name):
    path = tmp_path / "list.txt"
    with pytest.raises(ConfigurationError, match=rf"MACAW_{name.upper()}_FILE.*list\.txt"):
        read(**{f"{name}_file": path})
    path.write_text("# Devices\n")
    assert getattr(read(**{f"{name}_file": path}), name) == ()


@pytest.mark.parametrize(
    ("own", "capabilities", "used"),
    [
        (None, ABLE, ("the server's",)),
        (("mine",), ABLE, ("mine",)),
        ((), ABLE, ()),
        (None, Capabilities(), None),
        (("mine",), Capabilities(), None),
    ],
)
def test_the_servers_examples_serve_a_request_that_names_none(own, capabilities, used):
    request = Request(room_noise(0.1), examples=own)
    assert ServerLists(examples=("the server's",)).add_to(request, capabilities).examples == used


def test_no_worker_builds_the_model_of_the_servers_examples(tmp_path, monkeypatch):
    (path := tmp_path / "examples.txt").write_text("One latte, please\n")
    sent = pickle.dumps(read(examples_file=path).examples)
    monkeypatch.delattr("macaw.text.ngrams.said_words")
    assert "latte" in pickle.loads(sent).ngrams.words
