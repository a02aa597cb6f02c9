"""The engine's own logic, on scripted results of the library."""

from types import SimpleNamespace

import numpy as np
import pytest

from macaw.engine import Request
from macaw_sherpa import SherpaEngine, moonshine
from macaw_sherpa.words import read_words
from tests.support.clips import RATE, join


def test_a_lone_space_starts_a_word_and_times_stay_inside_the_audio():
    pieces = [" room", " ", "4", "2", "<unk>", ".", " "]
    starts_s = [0.0, 0.4, 0.48, 0.56, 0.6, 0.96, 1.04]
    heard = SimpleNamespace(tokens=pieces, timestamps=starts_s, durations=[], ys_log_probs=[])
    words = [(word.text, word.start_s, word.end_s) for word in read_words(heard, {}, 1.0)]
    assert words == [(" room", 0.0, 0.24), (" 42.", 0.4, 1.0)]


def test_a_bonus_never_makes_a_probability_greater_than_one():
    heard = SimpleNamespace(tokens=[" cap"], timestamps=[0.0], durations=[], ys_log_probs=[1.3])
    [word] = read_words(heard, {}, 1.0)
    assert (word.probability, word.tokens[0].logprob) == (1, 0)


def moonshine_hears(monkeypatch, request, *texts):
    left, lengths_s = list(texts), []

    def recognize(recognizer, audio):
        lengths_s.append(len(audio) / RATE)
        text = left.pop(0)
        return SimpleNamespace(text=text, tokens=text.split())

    monkeypatch.setattr(moonshine, "recognize", recognize)
    engine, model = object.__new__(SherpaEngine), object.__new__(moonshine.Moonshine)
    model._recognizer, engine._model, engine._language = None, model, "en"
    engine.longest_pass_s = model.longest_pass_s
    return engine.transcribe(request, lambda: False).text, lengths_s


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["six six six six"], "six six six six"),
        (["", "Six."], "Six."),
        (["I said " + "no, " * 30 + "n"], "I said no,"),
        (["Well " + "I mean " * 30], "Well I mean"),
    ],
)
def test_moonshine_is_asked_again_if_it_gives_up_and_keeps_one_round_of_a_loop(
    monkeypatch, texts, expected
):
    text, lengths_s = moonshine_hears(monkeypatch, Request(join("yes")), *texts)
    assert (text, len(lengths_s)) == (expected, len(texts))


def test_long_audio_is_cut_in_pauses_and_a_piece_without_speech_adds_no_text(monkeypatch):
    audio = join("weather", "order", np.zeros(RATE // 2, "f"), 10.0)
    text, lengths_s = moonshine_hears(monkeypatch, Request(audio), "Said.", "Invented.")
    assert text == "Said."
    assert 0 < lengths_s[0] - 0.3 - len(join("weather", "order")) / RATE < 0.5


@pytest.mark.parametrize(
    "config",
    [{"device": "cuda"}, {"language": "klingon"}, {"hot_word_boost": "nan"}, {"beam_size": 4}],
)
def test_a_wrong_key_is_named(config):
    SherpaEngine.check_config({"device": " CPU", "language": False, "hot_word_boost": "2"})
    with pytest.raises(ValueError, match=next(iter(config))):
        SherpaEngine.check_config(config)
