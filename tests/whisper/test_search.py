"""The searches, on a scripted decoder with the real vocabulary."""

import math

import numpy as np
import pytest

from macaw.engine import Token
from macaw_whisper.decoding.blend import BlendedTree
from macaw_whisper.decoding.coverage import Coverage
from macaw_whisper.decoding.expected import Answers
from macaw_whisper.decoding.hot_words import HotWordBoost, TermTree
from macaw_whisper.decoding.near_misses import SoundIndex
from macaw_whisper.decoding.search import (
    BeamSearchDecoder,
    GreedyDecoder,
    Hypothesis,
    Scorer,
    complete,
)
from macaw_whisper.decoding.token_tree import Node
from macaw_whisper.respelling import respelled
from macaw_whisper.words import TimedToken

POSITIONS = 200
UNCLEAR = {f"The {first} {second}": 1 for first in "abcdefghijkl" for second in "mnopqrstuvwx"}


class ScriptedTree:
    """Knows a few whole texts and their probabilities. `looks(ids)` is where it attends next."""

    def __init__(self, vocabulary, texts, looks=None):
        self.root, self.looks, self.rows = Node(), looks, []
        self.texts = {(*vocabulary.encode(text), vocabulary.end): p for text, p in texts.items()}

    def predict(self, nodes, guesses=()):
        self.rows.append(len(nodes))
        return [self._after(node) for node in nodes]

    def logprobs(self, node, tokens):
        return {token: self._after(node).get(token, -30.0) for token in tokens}

    def attention(self, nodes):
        attention = np.zeros((1, 1, POSITIONS), "float32")
        attention[..., self.looks(ids_of(nodes[0]))] = 1
        return attention

    def _after(self, node):
        ids, shares = ids_of(node), {}
        for text, share in self.texts.items():
            if text[: len(ids)] == ids:
                shares[text[len(ids)]] = shares.get(text[len(ids)], 0) + share
        return {token: math.log(share / sum(shares.values())) for token, share in shares.items()}


def ids_of(node):
    return tuple(each.token for each in node.lineage())[::-1]


@pytest.fixture
def search(vocabulary):
    def search(tree, root=None, **rules):
        start = Hypothesis(root or tree.root)
        complete(decoder := BeamSearchDecoder(Scorer(tree, vocabulary, **rules), start, 40, 4))
        return vocabulary.decode(decoder.best.ids).strip()

    return search


def test_the_beam_finds_the_text_that_greedy_misses(vocabulary, search):
    tree = ScriptedTree(vocabulary, {"bye now": 0.31, "bye then": 0.29, "my card": 0.4})
    complete(greedy := GreedyDecoder(Scorer(tree, vocabulary), Hypothesis(tree.root), 40))
    assert (vocabulary.decode(greedy.best.ids), search(tree)) == (" bye now", "my card")


def test_searches_can_take_their_steps_in_turn(vocabulary):
    trees = [ScriptedTree(vocabulary, {text: 0.6, "bye": 0.4}) for text in ("my card", "no it is")]
    scorers = [Scorer(tree, vocabulary) for tree in trees]
    searches = [
        BeamSearchDecoder(scorers[0], Hypothesis(trees[0].root), 40, 4),
        GreedyDecoder(scorers[1], Hypothesis(trees[1].root), 40),
    ]
    while going := [search for search in searches if search.waiting]:
        for search in going:
            search.step(search.scorer.predict(search.waiting))
    assert [vocabulary.decode(each.best.ids) for each in searches] == [" my card", " no it is"]
    assert [len(tree.rows) for tree in trees] == [3, 4]


def test_clear_speech_keeps_one_beam(vocabulary, search):
    tree = ScriptedTree(vocabulary, {"my card is lost": 0.99, "bye card is gone": 0.01})
    assert (search(tree), set(tree.rows)) == ("my card is lost", {1})


def test_a_text_must_reach_the_end_of_the_sound(vocabulary, search):
    whole = "hello this is the bank calling you about it"
    tree = ScriptedTree(vocabulary, {"hello": 0.99, whole: 0.01}, lambda ids: 10 + 20 * len(ids))
    coverage = Coverage(tree, 0, np.arange(POSITIONS + 1))
    assert (search(tree), search(tree, coverage=coverage)) == ("hello", whole)


@pytest.mark.parametrize(("looks", "text"), [((30, 50, 70, 90, 95), 2), ((70, 90, 5, 9, 95), 1)])
def test_a_repeat_stays_only_if_it_is_heard_further_on(vocabulary, search, looks, text):
    texts = {"no thanks": 0.3, "no thanks no thanks": 0.7}
    tree = ScriptedTree(vocabulary, texts, lambda ids: looks[len(ids)])
    coverage = Coverage(tree, 0, np.zeros(POSITIONS + 1, int))
    assert search(tree, coverage=coverage) == " ".join(["no thanks"] * text)


def test_earlier_audio_corrects_a_word_but_cannot_bring_its_own_text(vocabulary, search):
    alone = ScriptedTree(vocabulary, {"which part": 0.7, "which card": 0.3})
    preceded = ScriptedTree(vocabulary, {"hello": 0.8, "which card": 0.19, "which part": 0.01})
    blend = BlendedTree(alone, preceded, {alone.root: preceded.root})
    assert search(blend, alone.root) == "which card"


@pytest.mark.parametrize(
    ("terms", "text"),
    [
        (["Quorvex"], "call Quorvex now"),
        (["Quorvex Ltd"], "call Corvix now"),
        (["Quor"], "call Corvix now"),
        ([f"term{number}" for number in range(9_999)] + ["quorvex"], "call Quorvex now"),
    ],
    ids=["whole", "unfinished", "inside a word", "among 10,000"],
)
def test_only_a_finished_term_earns_its_bonus(vocabulary, search, terms, text):
    tree = ScriptedTree(vocabulary, {"call Corvix now": 0.9, "call Quorvex now": 0.1})
    assert search(tree, boost=HotWordBoost(TermTree(terms, vocabulary))) == text


@pytest.mark.parametrize(
    ("term", "heard", "written"),
    [
        ("X-200", "Order the x 200, please.", "Order the X-200, please."),
        ("X-200", "The X200 broke.", "The X-200 broke."),
        ("X-200", "The X2000 broke.", "The X2000 broke."),
        ("Anne-Marie", 'Say "anne marie".', 'Say "Anne-Marie".'),
        ("Zoë Saldaña", "It is Zoe Saldana's film.", "It is Zoë Saldaña's film."),
        ("iPhone", "IPhone sales", "iPhone sales"),
        ("Node.js", "in node JS", "in Node.js"),
        ("МГУ", "Это мгу.", "Это МГУ."),
        ("US", "Tell us.", "Tell us."),
        ("Ann", "Anna and Joann", "Anna and Joann"),
    ],
)
def test_a_term_comes_back_as_the_client_spelled_it(vocabulary, term, heard, written):
    ids = vocabulary.encode(heard)
    timed = [
        TimedToken(Token(id_, vocabulary.utf8(id_), -1), at, at + 1) for at, id_ in enumerate(ids)
    ]
    result = respelled(timed, TermTree([term], vocabulary))
    assert b"".join(each.token.utf8 for each in result).decode().strip() == written
    assert (result[0].start_s, result[-1].end_s) == (0, len(ids))


def test_a_term_is_found_in_a_script_without_spaces(vocabulary):
    found = TermTree(["退款"], vocabulary).find(vocabulary.encode("我要退款了"))
    assert [each.term for each in found] == ["退款"]


def test_near_misses_are_the_terms_that_sound_like_the_text():
    index = SoundIndex(["Numidia", "metoprolol", "Harper", "Zanzibar"])
    assert set(index.near("In Namidia, Harper took meto pro law.")) == {"Numidia", "metoprolol"}


@pytest.mark.parametrize(
    ("texts", "match"),
    [
        ({"Bye.": 0.55, "Five.": 0.15, "five": 0.15, "5": 0.15}, "five"),
        ({"Bye.": 0.999, "Five.": 0.001}, ""),
        ({"Uh, building please.": 0.7, "Uh, billing please.": 0.3}, "Billing"),
        ({"Nothing.": 1}, ""),
    ],
)
def test_an_expected_answer_matches_only_if_it_fits_the_sound(vocabulary, texts, match):
    tree = ScriptedTree(vocabulary, texts)
    scorer, start = Scorer(tree, vocabulary), Hypothesis(tree.root)
    complete(free := GreedyDecoder(scorer, start, 40))
    answers = Answers(["no", "five", "Billing"], vocabulary)
    assert answers.match(lambda hints: (scorer, start), free.best, 40)[0] == match


@pytest.mark.parametrize(
    ("alone", "listed", "match"),
    [
        ({"Nine.": 0.9, "No.": 0.05}, {"Nine.": 0.8, "No.": 0.2}, ""),
        ({"Hello.": 0.6, "No.": 0.4}, {"Hello.": 0.5, "No.": 0.5}, "no"),
        ({"Kevin.": 0.99, "Seven.": 0.01}, {"Kevin.": 0.7, "Seven.": 0.3}, "seven"),
        ({"Yeah.": 0.9, "Yes.": 0.1}, {"Yeah.": 0.8, "Yes.": 0.2}, "yes"),
        (UNCLEAR | {"No.": 0.5}, UNCLEAR | {"No.": 1}, ""),
    ],
    ids=["another word", "level", "seldom written", "on the phone", "an unclear sentence"],
)
def test_a_listed_answer_must_beat_what_else_the_audio_could_be(vocabulary, alone, listed, match):
    trees = [ScriptedTree(vocabulary, texts) for texts in (alone, listed)]
    plain, prompted = ((Scorer(tree, vocabulary), Hypothesis(tree.root)) for tree in trees)
    complete(free := GreedyDecoder(*plain, 40))
    answers = Answers(["yes", "no", "seven"], vocabulary)
    assert answers.match(lambda hints: prompted if hints else plain, free.best, 40)[0] == match
