"""The lean towards example sentences, on a scripted decoder with the real vocabulary."""

import math

import pytest

from macaw.engine import Examples
from macaw_whisper.decoding.examples import FuseExamples, Fusion, without_gains
from macaw_whisper.decoding.search import BeamSearchDecoder, Hypothesis, Scorer, complete
from tests.whisper.test_search import ScriptedTree

ORDERS = [f"I want a {drink} with milk" for drink in ("dark roast", "cappuccino")] * 10


@pytest.fixture
def search(vocabulary):
    def search(texts, examples, said_before=""):
        tree = ScriptedTree(vocabulary, texts)
        filters = [FuseExamples(Fusion(Examples(examples), said_before, True), vocabulary)]
        scorer = Scorer(tree, vocabulary, filters)
        complete(decoder := BeamSearchDecoder(scorer, Hypothesis(tree.root), 40, 4))
        ids, logprobs = decoder.best.ids, decoder.best.logprobs
        return vocabulary.decode(ids).strip(), math.exp(sum(without_gains(filters, ids, logprobs)))

    return search


@pytest.mark.parametrize(
    ("examples", "heard", "said"),
    [
        (ORDERS, "I want a dark rose.", "I want a dark roast."),
        (ORDERS, "I want a cup of Chino", "I want a Cappuccino"),
        (ORDERS, "Well, I want a dark rose", "Well, I want a dark Roast"),
        (["I\u2019d like tea"] * 9, "I'd light tea", "I'd like tea"),
        (["我要一杯拿铁"] * 9, "我要一杯那天", "我要一杯拿铁"),
    ],
)
def test_examples_decide_a_doubt_and_leave_the_confidence_low(search, examples, heard, said):
    assert search({heard: 0.9, said: 0.1}, examples) == (said, pytest.approx(0.1))


def test_a_clear_word_stays(search):
    texts = {"I want a dark rose": 0.9995, "I want a dark roast": 0.0005}
    assert search(texts, ORDERS * 100)[0] == "I want a dark rose"


def test_a_word_that_only_begins_like_an_example_gains_nothing(search):
    texts = {"I want a cup": 0.55, "I want a capybara": 0.45}
    assert search(texts, ORDERS)[0] == "I want a cup"


def test_examples_count_for_less_after_speech_that_they_did_not_predict(search):
    texts = {"Ruth": 0.9, "Roast": 0.1}
    before = ("I want a dark roast with milk", "Call me Ishmael, some years ago")
    assert [search(texts, ORDERS, each)[0] for each in before] == ["Roast", "Ruth"]


@pytest.mark.parametrize(
    ("said", "example"),
    [("15", "50"), ("fifteen", "fifty"), ("4 4 2", "4 4"), ("$16", "$60"), ("Sunday", "Monday")],
)
def test_a_number_is_not_pulled_to_that_of_the_examples(search, said, example):
    texts = {f"Make it {said} please": 0.51, f"Make it {example} please": 0.49}
    assert search(texts, [f"make it {example} please"] * 50)[0] == f"Make it {said} please"


def test_a_number_is_not_pulled_to_a_word(search):
    texts = {"Thank you four": 0.51, "Thank you for": 0.49}
    assert search(texts, ["thank you for calling"] * 50)[0] == "Thank you four"


@pytest.mark.parametrize("likelier", ["I want a dark roast", "I want a dark roast, with milk"])
def test_the_end_and_the_punctuation_are_the_models_own(search, likelier):
    assert search({likelier: 0.51, "I want a dark roast with milk": 0.49}, ORDERS)[0] == likelier
