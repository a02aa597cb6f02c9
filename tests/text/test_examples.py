"""Reading example sentences, and their n-gram model."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from macaw.errors import MacawError
from macaw.text import examples
from macaw.text.examples import parse_examples, read_examples
from macaw.text.ngrams import NgramModel, said_words

SAID = ("Yes, a café au lait", "No; thanks", "No; thanks")
WORDS = st.sampled_from(["a", "an", "and", "tea", "42", "six", "茶"])


def probability(model, history, word):
    return model.predict(tuple(history.split()) or model.START).probabilities[model.index(word)]


@pytest.mark.parametrize(
    "saved",
    [
        "\n".join(SAID).encode(),
        "\r\n\r\n".join(("# From May", *SAID)).encode("utf-16"),
        "\r".join(f" \x1b[1m{each}\t" for each in SAID).encode("cp1252"),
        b'["Yes, a cafe\\u0301 au lait",\n"No; thanks", "", "No; thanks"]',
        "1\n00:00:01,000 --> 00:00:02,000\n<i>Yes, a café</i>\nau lait\n\n".encode()
        + b"2\n00:00:03,000 --> 00:00:04,000\nNo; thanks\n\n" * 2,
    ],
)
def test_a_file_keeps_its_commas_and_its_doubles_however_it_was_saved(tmp_path, saved):
    (path := tmp_path / "examples.txt").write_bytes(saved)
    assert read_examples(path) == SAID


def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(examples, "MAX_FILE_SENTENCES", 2)
    (path := tmp_path / "examples.txt").write_text("a\nb\nc")
    with pytest.raises(MacawError, match=r"examples\.txt: has 3 sentences, and the limit is 2"):
        read_examples(path)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ([1], "list of sentences"),
        ({"a": "b"}, "list of sentences"),
        (["a"] * 10_001, "10,001 sentences.*MACAW_EXAMPLES_FILE"),
        pytest.param("a\n" * 400_000, "over 25,000 entries", id="many lines"),
        (["a" * 1_000_001], "1,000,001 characters"),
    ],
)
def test_bad_examples_are_refused_with_the_cause(value, cause):
    with pytest.raises(MacawError, match=cause):
        parse_examples(value)


@pytest.mark.parametrize(
    ("sentence", "words"),
    [
        ("Agent: [noise] I\u2019d LIKE <unk> tea.", "i 'd like tea"),
        ("it's 555-0100, or five oh five on the 3rd, for $41", "it 's # or # on the # for #"),
        ("我要三杯tea", "我 要 # 杯 tea"),
    ],
)
def test_the_words_of_an_example(sentence, words):
    assert said_words(sentence) == words.split()


def test_a_longer_history_and_a_commoner_sentence_count_for_more():
    model = NgramModel(["with some milk", "with some milk", "with some cream", "add some sugar"])
    milk, cream, sugar = (probability(model, "with some", w) for w in ("milk", "cream", "sugar"))
    assert milk > cream > sugar > probability(model, "with some", "add") > 0
    assert probability(model, "some milk", "with") > 0.5  # Another sentence may follow.


@settings(max_examples=40)
@given(st.lists(st.lists(WORDS, max_size=6).map(" ".join), max_size=6), st.lists(WORDS, max_size=5))
def test_the_probabilities_add_up_to_one(sentences, said):
    model, history = NgramModel(sentences), NgramModel.START
    for word in said_words(" ".join(said)):
        history = model.extended(history, word)
    probabilities, unseen = model.predict(history)
    empty_sentence = probabilities[0] - model._within_sentence(history).probabilities[0]
    assert probabilities[1:].sum() + unseen + empty_sentence == pytest.approx(1, abs=1e-5)
