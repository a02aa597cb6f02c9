import pickle

import numpy as np
import pytest

from macaw.engine import PhraseList, Request
from macaw.workers import lists
from macaw.workers.lists import KnownLists, UnknownListError, by_reference


def request_with(prefix):
    terms = PhraseList(f"{prefix}{number}" for number in range(10_000))
    return Request(np.zeros(1, "float32"), hot_words=terms, expect=PhraseList(["yes"]))


def test_a_long_list_travels_once_and_is_asked_for_again_when_forgotten(monkeypatch):
    monkeypatch.setattr(lists, "_KEPT_BYTES", 1_000_000)
    known, request = KnownLists(), request_with("a")
    sent = pickle.dumps(by_reference(request))
    assert len(sent) < 2000
    with pytest.raises(UnknownListError):
        known.resolve(pickle.loads(sent))
    known.resolve(request)
    resolved = known.resolve(pickle.loads(sent))
    assert (resolved.hot_words, resolved.expect) == (request.hot_words, ("yes",))
    known.resolve(request_with("b"))
    with pytest.raises(UnknownListError):
        known.resolve(pickle.loads(sent))
