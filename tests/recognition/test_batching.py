"""Requests that share a worker, and their calls of `in_batch`."""

from functools import partial

from hypothesis import given
from hypothesis import strategies as st

from macaw.engine import in_batch
from macaw.recognition.batching import Batcher
from tests.support.batches import together


class Network:
    def __init__(self):
        self.batches = []

    def invert(self, items):
        self.batches.append(list(items))
        return [1 / item for item in items]

    def request(self, *items):
        """An item's kind is its sign."""
        return lambda: [in_batch(self.invert, item, item < 0) for item in items]


def test_outside_a_worker_an_item_runs_alone():
    assert Network().request(2, 4)() == [0.5, 0.25]


@given(
    st.lists(st.lists(st.sampled_from([-4, -2, 1, 5]), max_size=6), max_size=5),
    st.lists(st.integers(0, 5)),
)
def test_each_request_gets_its_own_results_and_kinds_never_mix(requests, gaps):
    network = Network()
    results = together([network.request(*items) for items in requests], gaps)
    assert results == [[1 / item for item in items] for items in requests]
    assert all(len({item < 0 for item in batch}) == 1 for batch in network.batches)
    assert sum(map(len, network.batches)) == sum(map(len, requests))


def test_a_late_request_catches_up_and_then_shares_every_call():
    network = Network()
    together([network.request(-1, 2, 3), network.request(-4, 5, 6)], gaps=[2])
    assert network.batches == [[-1], [-4], [2, 5], [3, 6]]


def test_a_bad_item_fails_its_own_request_alone():
    first, bad, last = together(list(map(Network().request, (2, 0, 4))))
    assert (first, type(bad), last) == ([0.5], ZeroDivisionError, [0.25])


def test_a_run_that_gives_too_few_results_is_an_error():
    [outcome] = together([partial(in_batch, lambda _: [], 1)])
    assert isinstance(outcome, ValueError)


def test_a_stream_of_new_requests_does_not_starve_one_of_a_rare_kind():
    network, batcher = Network(), Batcher()
    batcher.submit(network.request(1, 1, 1, -1))
    for _ in range(10):
        batcher.submit(network.request(2))
        while not batcher._submitted.empty():
            batcher.advance()
        batcher.advance()
    assert [-1] in network.batches
