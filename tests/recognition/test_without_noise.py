"""The protection of models without a no-speech score, with the real Silero and a scripted model."""

import numpy as np
import pytest

from macaw.engine import Notice, Request, Result, Word, without_noise
from macaw.recognition import noise
from tests.support.clips import RATE, join, room_noise

BEEP = join(0.3, (0.5 * np.sin(np.arange(RATE // 2) * 0.4)).astype("float32"), 0.3)


def saying(*texts, **fields):
    left = list(texts)
    return lambda request: Result(left.pop(0), "en", **fields)


@pytest.mark.parametrize("parts", [(0.3, "yes"), (0.3, "no"), (9.0, "okay", 9.0), ("order",)])
def test_clear_speech_keeps_its_text_and_is_heard_once(parts):
    result = without_noise(saying("You"), Request(join(*parts)))
    assert result.text == "You"
    assert result.confidence == pytest.approx(1 - result.no_speech_probability)
    assert result.confidence > 0.8


def test_a_models_own_confidence_stands():
    assert without_noise(saying("Yes", confidence=0.3), Request(join("yes"))).confidence == 0.3


@pytest.mark.parametrize("audio", [BEEP, room_noise(5, -20), np.zeros(800, "f"), np.zeros(0, "f")])
def test_a_noise_loses_its_text_but_not_its_warnings(audio):
    warnings = (Notice("hot_words_trimmed", "some"),)
    result = without_noise(saying("Yes.", warnings=warnings), Request(audio))
    assert result == Result("", "en", no_speech_probability=1.0, warnings=warnings)


def test_a_doubted_sound_is_heard_again_without_hints_and_never_for_a_partial():
    sentence, requests = "Words that VAD cannot hear.", []

    def hear(request):
        requests.append(request)
        return Result(sentence)

    assert without_noise(hear, Request(BEEP, language="de", hot_words=("a",))).text == sentence
    assert [(each.language, each.hot_words) for each in requests] == [("de", ("a",)), ("de", ())]
    assert len(requests[1].audio) > len(BEEP)
    assert without_noise(saying(sentence), Request(BEEP, partial=True)).text == ""


@pytest.mark.parametrize(
    ("probability", "texts", "is_kept"),
    [
        (0.75, ["Five.", "Bye.", "five"], True),
        (0.75, ["Five.", "Bye.", "Fine?"], False),
        (0.6, ["Five.", "Five!", "five"], True),
        (0.6, ["Five.", "Five.", "Bye."], False),
        (0.3, ["Five."] * 3, False),
        (0.75, ["Mm-hmm,"] * 3, False),
        (0.75, ["..."] * 3, False),
        (0.75, ["是的。", "是的", "是的"], True),
        (0.1, ["Send me a new debit card.", "", "Send me the new debit card"], True),
        (0.1, ["Send me a new debit card.", "I don't know.", "Thank you."], False),
    ],
)
def test_a_doubted_text_must_read_the_same_at_other_speeds(probability, texts, is_kept):
    first, *later = texts
    speech = noise.Speech(probability, is_certain=False)
    assert noise.holds_up(first, BEEP, speech, lambda _: later.pop(0)) == is_kept


def test_words_without_a_probability_get_the_results_confidence():
    words = (Word("Yes", 0, 0.1, 0.0), Word(" no", 0.1, 0.2, 0.4))
    result = without_noise(saying("Yes no", words=words), Request(join("yes")))
    assert [word.probability for word in result.words] == [result.confidence, 0.4]
