"""The guards around Whisper's decoder, with a scripted network and the real vocabulary."""

import random
from dataclasses import dataclass

import numpy as np
import pytest

from macaw.engine import SAMPLE_RATE, Request
from macaw_whisper.decoding.loops import is_doubled, loop_start, round_starts
from macaw_whisper.model import Model
from macaw_whisper.network import POSITION_S, Decoded, Opening, Run
from macaw_whisper.transcriber import Transcriber

WORDS_PER_S = 3


@dataclass
class Asked:
    duration_s: float
    hinted: bool
    temperature: float


class ScriptedNetwork:
    """`script(asked)` gives the text and its log-probability. Words last a third of a second."""

    is_steerable = False

    def __init__(self, vocabulary, script, no_speech):
        self.vocabulary, self.script, self.no_speech = vocabulary, script, no_speech
        self.asked = []

    def encode(self, audio, run, lead=0):
        self.duration_s, self.speech_start = len(audio) / SAMPLE_RATE + lead * POSITION_S, lead
        return self

    def opening(self):
        return Opening(self.no_speech, {"en": 0.6, "de": 0.3, "fr": 0.1})

    def decode(self, options):
        prefix, max_tokens = options.prefix, options.max_tokens
        is_hinted = options.prompt[0] != self.vocabulary.start
        heard_s = self.duration_s - self.speech_start * POSITION_S
        self.asked.append(Asked(heard_s, is_hinted, options.temperature))
        text, logprob = self.script(self.asked[-1])
        ids = [*prefix, *self.vocabulary.encode(text)]
        kept = ids[:max_tokens]
        times_s = np.minimum(np.arange(len(kept) + 1) / WORDS_PER_S, self.duration_s).tolist()
        return Decoded(kept, [logprob] * len(kept), len(ids) < max_tokens, lambda: times_s)


@pytest.fixture
def hear(vocabulary):
    def hear(script, duration_s=2, no_speech=0.05, **fields):
        time_s = np.arange(round(duration_s * SAMPLE_RATE)) / SAMPLE_RATE
        syllables = np.sin(2000 * time_s) * (time_s % 0.5 < 0.4)
        network = ScriptedNetwork(vocabulary, script, no_speech)
        request = Request(syllables.astype("float32"), **fields)
        transcriber = Transcriber(Model(network, vocabulary, 1), Run(lambda: None))
        return transcriber.transcribe(request), network.asked

    return hear


def talk(duration_s):
    """Words of one token each."""
    words = random.Random(0).choices(["red", "old", "man", "boat", "river", "saw", "the"], k=99)
    return " ".join(words[: round(duration_s * WORDS_PER_S)])


def test_clear_speech_takes_one_decode(hear):
    result, asked = hear(lambda asked: (talk(10), -0.2), 10, hot_words=("Quorvex",))
    assert (result.text, result.retries, len(asked)) == (talk(10), 0, 1)


def test_a_second_chance_counts_as_a_retry(hear):
    texts = iter(["...", "Yes."])
    result, asked = hear(lambda asked: (next(texts), -0.3), 0.8)
    assert (result.text, result.retries, len(asked)) == ("Yes.", 1, 2)


def test_a_loop_is_decoded_again_warmer(hear):
    result, _ = hear(lambda asked: ("so it is" if asked.temperature else "so " * 99, -0.2))
    assert (result.text, result.temperature, result.retries) == ("so it is", 0.4, 1)


def test_a_loop_that_stays_is_cut_after_a_bounded_number_of_tries(hear):
    result, asked = hear(lambda asked: ("well " + "so " * 999, -0.2), 28)
    assert result.text.split() == ["well", "so"] * 8
    assert len(asked) == 23


@pytest.mark.parametrize("miscount", [-1, 3])
def test_a_phrase_said_over_and_over_is_counted_in_parts(hear, miscount):
    def script(asked):
        rounds = round(2 * asked.duration_s) + (miscount if asked.duration_s > 3.5 else 0)
        return " ".join((["Go on,", "go on."] * 9)[:rounds]), -0.2

    assert hear(script, 4)[0].text.lower().count("go on") == 8


def test_halves_are_tried_before_sampling(hear):
    def script(asked):
        return ("so " * 999 if asked.duration_s > 9 else talk(asked.duration_s)), -0.2

    result, asked = hear(script, 10)
    assert len(result.text.split()) == pytest.approx(10 * WORDS_PER_S, abs=1)
    assert [each.temperature for each in asked] == [0, 0, 0]


def test_speech_after_an_early_stop_is_decoded(hear):
    result, _ = hear(
        lambda asked: (talk(5 if asked.duration_s > 25 else asked.duration_s), -0.2),
        29,
        word_timestamps=True,
    )
    assert len(result.words) == pytest.approx(29 * WORDS_PER_S, abs=1)
    assert result.words[-1].end_s == pytest.approx(29, abs=0.4)
    assert "".join(word.text for word in result.words).strip() == result.text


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


def test_words_that_context_made_it_leave_out_come_back(hear):
    result, _ = hear(lambda asked: (talk(1.5 if asked.hinted else 2.5), -0.3), 2.5, context="So")
    assert result.text == talk(2.5)


def test_thanks_that_were_really_said_survive(hear):
    assert hear(lambda asked: ("Thank you.", -0.3), 0.9, no_speech=0.3)[0].text == "Thank you."


def test_a_partial_continues_from_its_prefix_and_never_retries(hear):
    result, asked = hear(lambda asked: ("so " * 99, -2), 9, partial=True, prefix="And")
    assert (result.text, len(asked)) == ("And so", 1)


def test_detection_keeps_to_the_allowed_languages(hear):
    result, _ = hear(lambda asked: ("ja", -0.2), languages=("fr", "de"))
    assert (result.language, result.language_probability) == ("de", pytest.approx(0.75))


def test_a_doubled_text_is_the_same_words_from_start_to_end():
    assert all(map(is_doubled, ["6 six.", "Eight. Eight. Eight.", "Can I help? Can I help?"]))
    assert not any(map(is_doubled, ["", "...", "Mama", "No, no, thanks.", "Okay, bye-bye."]))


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
