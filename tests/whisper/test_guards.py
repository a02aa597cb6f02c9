"""The guards around Whisper's decoder, with a scripted network and the real vocabulary.

Each test runs twice: on a network that searches by itself, as CTranslate2 does, and on Macaw's own
beam search, as on a CPU.
"""

import random
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from macaw.engine import SAMPLE_RATE, Request
from macaw.recognition import noise
from macaw.recognition.recovery import BASE_BUDGET, BUDGET_PER_S, POSITIONS_PER_DECODER_STEP
from macaw_whisper import WhisperEngine
from macaw_whisper.decoding.loops import loop_start, round_starts
from macaw_whisper.decoding.token_tree import Node
from macaw_whisper.dimensions import POSITION_S
from macaw_whisper.model import Model
from macaw_whisper.network import Decoded, Detection
from macaw_whisper.runtimes import onnx

WORDS_PER_S = 3


@dataclass
class Asked:
    duration_s: float
    hinted: bool
    temperature: float


class ScriptedTree:
    """Predicts one text, and a less likely word in the place of each token."""

    def __init__(self, vocabulary, positions):
        self.root, self.heard_positions, self.search_steps = Node(), positions, 0
        self._rival, self._end = vocabulary.encode("zebra")[-1], vocabulary.end

    def script(self, prompt, ids, logprob):
        self._first, self._ids, self._logprob = len(prompt) - 1, ids, logprob

    def add_to_next_step(self, node):
        pass

    def predict(self, nodes, guesses=()):
        self.search_steps += 1
        return [self._after(node.position - self._first) for node in nodes]

    def logprobs(self, node, tokens):
        return dict.fromkeys(tokens, -30.0)

    def attention(self, nodes):
        words = np.array([node.position - self._first for node in nodes])
        spoken = np.arange(self.heard_positions) * POSITION_S * WORDS_PER_S // 1
        return (words[:, None] == np.minimum(spoken, len(self._ids)))[None].astype("float32")

    def _after(self, count):
        if count >= len(self._ids):
            return {self._end: 0.0}
        return {self._ids[count]: self._logprob, self._rival: self._logprob - 2}


class ScriptedEncoding:
    is_cut_short = False

    def __init__(self, network, audio, options):
        self._network, self._duration_s = network, len(audio) / SAMPLE_RATE
        self._tree = ScriptedTree(network.vocabulary, round(self._duration_s / POSITION_S))
        self._searching = onnx._Encoding(network, self._tree, options, 0)
        self.speech_start, self.work = 0, self._searching.work

    @property
    def detection(self):
        return Detection(self._network.no_speech, {"en": 0.6, "de": 0.3, "fr": 0.1})

    def decode(self, options):
        network, vocabulary = self._network, self._network.vocabulary
        is_hinted = options.prompt[0] != vocabulary.start or bool(options.fusion)
        network.asked.append(Asked(self._duration_s, is_hinted, options.temperature))
        text, logprob = network.script(network.asked[-1])
        ids = [*options.prefix, *vocabulary.encode(text)]
        if network.is_steerable:
            self._tree.script(options.prompt, ids, logprob)
            return self._searching.decode(options)
        kept = ids[: options.max_tokens]
        self._tree.search_steps += len(kept)
        times_s = np.minimum(np.arange(len(kept) + 1) / WORDS_PER_S, self._duration_s).tolist()
        return Decoded(kept, [logprob] * len(kept), len(ids) < options.max_tokens, lambda: times_s)


@pytest.fixture(params=[False, True], ids=["own search", "steerable beam"])
def is_steerable(request):
    return request.param


@pytest.fixture
def encodings():
    return []


@pytest.fixture
def hear(vocabulary, is_steerable, encodings, monkeypatch):
    monkeypatch.setattr(noise, "weigh", lambda audio: noise.Speech(0.95, is_certain=True))

    def hear(script, duration_s=2, no_speech=0.05, **fields):
        """`script(asked)` gives a text and its log-probability. Words last a third of a second."""

        def encode(audio, options):
            encodings.append(ScriptedEncoding(network, audio, options))
            return encodings[-1]

        time_s = np.arange(round(duration_s * SAMPLE_RATE)) / SAMPLE_RATE
        syllables = np.sin(2000 * time_s) * (time_s % 0.5 < 0.4)
        network = SimpleNamespace(vocabulary=vocabulary, script=script, no_speech=no_speech)
        vars(network).update(is_steerable=is_steerable, follows_audio=True, asked=[], encode=encode)
        engine = object.__new__(WhisperEngine)
        engine._model = Model(network, vocabulary, 4 if is_steerable else 1)
        request = Request(syllables.astype("float32"), **fields)
        return engine.transcribe(request, lambda: False), network.asked

    return hear


def codes(result):
    return [warning.code for warning in result.warnings]


def talk(duration_s):
    """Words of one token each."""
    words = random.Random(0).choices(["red", "old", "man", "boat", "river", "saw", "the"], k=99)
    return " ".join(words[: round(duration_s * WORDS_PER_S)])


def test_clear_speech_takes_one_decode(hear):
    result, asked = hear(lambda asked: (talk(10), -0.2), 10, hot_words=("Quorvex",))
    assert (result.text, result.retries, len(asked)) == (talk(10), 0, 1)


def test_a_lone_word_gets_a_second_chance(hear):
    texts = iter(["...", "Yes."])
    result, asked = hear(lambda asked: (next(texts), -0.3), 0.8)
    assert (result.text, result.retries, len(asked)) == ("Yes.", 1, 2)


def test_speech_that_a_greedy_pass_gave_up_on_gets_the_beam(hear, is_steerable):
    texts = iter([("Quorvex", -2), ("...", -0.3), (talk(2), -0.3)])
    result, asked = hear(lambda asked: next(texts), hot_words=("Quorvex",))
    assert (result.text, result.retries) == (talk(2) * is_steerable, len(asked) - 1)


@pytest.mark.parametrize("duration_s", [2, 7, 28])
@pytest.mark.parametrize("hints", [{}, {"hot_words": ("so", "Quorvex"), "expect": ("so",)}])
def test_a_loop_that_stays_is_cut_within_the_budget(hear, encodings, duration_s, hints):
    result, asked = hear(lambda asked: ("well " + "so " * 999, -0.2), duration_s, **hints)
    assert result.text.startswith("well so")
    assert "so so" not in result.text
    assert "text_cut_off" in codes(result)
    assert result.retries >= len(asked) - 1
    positions, steps = np.sum([encoding.work() for encoding in encodings], axis=0)
    longest_pass = duration_s / POSITION_S + POSITIONS_PER_DECODER_STEP * (16 + 12 * duration_s)
    # The first pass is free, and the one that spends the budget runs to its end.
    most = BASE_BUDGET + BUDGET_PER_S * duration_s + 2 * longest_pass
    assert positions + POSITIONS_PER_DECODER_STEP * steps <= most


def test_the_end_of_the_audio_is_heard_even_when_the_budget_runs_out(hear):
    def script(asked):
        return ("so " * 999 if asked.duration_s < 3 or asked.duration_s == 28 else "The end."), -0.2

    result, _ = hear(script, 28)
    assert result.text.endswith("The end.")
    assert "retry_budget_exhausted" in codes(result)


@pytest.mark.parametrize("miscount", [-1, 3])
def test_a_phrase_said_over_and_over_is_counted_in_parts(hear, miscount):
    def script(asked):
        rounds = round(2 * asked.duration_s) + (miscount if asked.duration_s > 3.5 else 0)
        return " ".join((["Go on,", "go on."] * 9)[:rounds]), -0.2

    assert hear(script, 4)[0].text.lower().count("go on") == 8


def test_a_long_repeat_that_seemed_to_hold_no_words_is_counted_with_a_warning(hear, monkeypatch):
    monkeypatch.setattr("macaw_whisper.no_speech._reads_as_words", lambda seen: len(seen.text) < 24)

    def script(asked):
        return ("9" * 40 if asked.duration_s > 3 else "9 " * round(3 * asked.duration_s)), -0.5

    result, _ = hear(script, 28)
    assert result.text.count("9") == pytest.approx(3 * 28, abs=6)
    assert codes(result) == ["repeats_estimated"]


def test_pieces_are_tried_before_sampling(hear):
    def script(asked):
        return ("so " * 999 if asked.duration_s > 9 else talk(asked.duration_s)), -0.2

    result, asked = hear(script, 10)
    assert len(result.text.split()) == pytest.approx(10 * WORDS_PER_S, abs=2)
    assert not any(each.temperature for each in asked)
    assert (result.trace, result.retries, codes(result)) == (("repeats",), len(asked) - 1, [])


def test_speech_after_an_early_stop_is_decoded(hear):
    result, _ = hear(
        lambda asked: (talk(5 if asked.duration_s > 25 else asked.duration_s), -0.2),
        29,
        word_timestamps=True,
    )
    assert len(result.words) == pytest.approx(29 * WORDS_PER_S, abs=1)
    assert result.words[-1].end_s == pytest.approx(29, abs=0.4)
    assert "".join(word.text for word in result.words).strip() == result.text
    assert result.speech_left_over


def test_a_token_hungry_script_gets_a_larger_cap(hear, vocabulary):
    text = "आज मौसम बहुत अच्छा है और हम सब बाहर घूमने जा रहे हैं"
    assert len(vocabulary.encode(text)) > 50
    assert hear(lambda asked: (text, -0.2), 2.5, language="hi")[0].text == text


@pytest.mark.parametrize("duration_s", [0.8, 5])
def test_hints_do_not_turn_noise_into_words(hear, duration_s):
    def script(asked):
        return ("Quorvex," if asked.hinted else "Thank you."), -0.3

    assert hear(script, duration_s, no_speech=0.7, hot_words=("Quorvex",))[0].text == ""


@pytest.mark.parametrize(("hinted_logprob", "text"), [(-0.4, "Quorvex"), (-1.6, "Corvex")])
def test_a_hint_wins_a_short_word_only_if_it_fits_the_sound(hear, hinted_logprob, text):
    def script(asked):
        return ("Quorvex", hinted_logprob) if asked.hinted else ("Corvex", -0.9)

    assert hear(script, 0.8, hot_words=("Quorvex",))[0].text == text


def test_examples_do_not_turn_noise_into_words(hear):
    def script(asked):
        return ("Thank you for calling." if asked.hinted else "Thank you."), -0.3

    assert hear(script, 2, no_speech=0.7, examples=("thank you for calling",))[0].text == ""


def test_a_search_that_cannot_use_examples_says_so(hear, is_steerable):
    result, asked = hear(lambda _: (talk(2), -0.1), examples=("a boat",))
    assert asked[0].hinted == is_steerable
    assert codes(result) == ([] if is_steerable else ["examples_ignored"])


@pytest.mark.parametrize(
    ("plain", "logprob", "term", "stays"),
    [
        ("lift", -0.1, "Lyft", False),
        ("lift", -0.7, "Lyft", True),
        ("Catherine", -0.1, "Kathryn", True),
        ("sales force", -0.1, "Salesforce", True),
    ],
)
def test_a_prompted_hot_word_gives_way_to_an_ordinary_word_that_is_clear(
    hear, is_steerable, plain, logprob, term, stays
):
    def script(asked):
        return (
            (f"I saw the {term} by boat", -0.1)
            if asked.hinted
            else (f"I saw the {plain} by boat", logprob)
        )

    assert (term in hear(script, hot_words=(term,))[0].text) == (stays or not is_steerable)


def test_words_that_context_made_it_leave_out_come_back(hear):
    result, _ = hear(lambda asked: (talk(1.5 if asked.hinted else 2.5), -0.3), 2.5, context="So")
    assert result.text == talk(2.5)


def test_words_left_out_come_back_in_a_script_without_spaces(hear):
    whole = "我们今天在这里开会"
    result, _ = hear(
        lambda asked: (whole[:4] if asked.hinted else whole, -0.3), 2.5, context="好", language="zh"
    )
    assert result.text == whole


@pytest.mark.parametrize("hint", [{"prompt": "A call."}, {"hot_words": ("billing",)}])
def test_a_hint_does_not_turn_speech_into_its_own_language(hear, hint):
    said, translated = "no es la de mi casa", "it is not of my house"
    result, _ = hear(
        lambda asked: (translated if asked.hinted else said, -0.2), language="es", **hint
    )
    assert result.text == said


@pytest.mark.parametrize(("language", "is_hinted"), [("en", True), (None, True), ("fr", False)])
def test_context_in_another_language_is_left_out(hear, language, is_hinted):
    _, asked = hear(lambda asked: (talk(2), -0.2), context="So", context_language=language)
    assert [each.hinted for each in asked] == [is_hinted]


@pytest.mark.parametrize("hints", [{}, {"context": "So"}])
def test_a_short_sound_must_also_pass_for_speech_where_the_search_is_not_macaws(
    hear, is_steerable, monkeypatch, hints
):
    monkeypatch.setattr(noise, "weigh", lambda audio: noise.Speech(0.3, is_certain=False))
    assert hear(lambda asked: ("Huh?", -0.4), 0.8, **hints)[0].text == "Huh?" * is_steerable


def test_thanks_that_were_really_said_survive(hear):
    assert hear(lambda asked: ("Thank you.", -0.3), 0.9, no_speech=0.3)[0].text == "Thank you."


def test_a_partial_continues_from_its_prefix_and_never_retries(hear):
    result, asked = hear(lambda asked: ("so " * 99, -2), 9, partial=True, prefix="And")
    assert (result.text, len(asked)) == ("And so", 1)


def test_detection_keeps_to_the_allowed_languages(hear):
    result, _ = hear(lambda asked: ("ja", -0.2), languages=("fr", "de"))
    assert (result.language, result.language_probability) == ("de", pytest.approx(0.75))


def test_a_language_that_the_model_lacks_fails_only_if_there_is_no_other(hear):
    result, _ = hear(lambda asked: (talk(2), -0.2), languages=("en", "yue"))
    assert (result.language, codes(result)) == ("en", ["language_ignored"])
    with pytest.raises(ValueError, match="yue"):
        hear(lambda asked: (talk(2), -0.2), language="yue")


def test_real_repeats_are_no_loop(vocabulary):
    assert loop_start(vocabulary.encode("my number is " + "six " * 10)) is None


@pytest.mark.parametrize(
    ("text", "starts"),
    [
        ("Well, no, no. No! no, I never said that.", [2, 4, 6, 8]),
        ("The code is 6, the code, is 6. The code is 6, the code is 6, the", [0, 5, 11, 16, 21]),
        ("好, 好, 好, 好", [0, 2, 4, 6]),
        ("No, no, no, I never said that.", []),
        ("room 1, room 2, room 3, room 4", []),
        ("It is 1,000,000,000,000,000 or six six six six six.", []),
        ("आज मौसम बहुत अच्छा है और हम सब बाहर घूमने जा रहे हैं", []),
    ],
)
def test_four_rounds_of_words_are_found_however_they_are_punctuated(vocabulary, text, starts):
    assert round_starts(vocabulary.encode(text), vocabulary) == starts
