"""The guards around any engine, with scripted passes and the real Silero."""

import re
from pathlib import Path

import numpy as np
import pytest

from macaw.engine import Pass, Request, RequestCancelledError, Result, SinglePassEngine, Word
from macaw.recognition.checks import ContractError
from macaw.recognition.guards import GUARDS
from macaw.recognition.match import with_match
from macaw.recognition.pieces import halved, join_results
from tests.support.clips import RATE, join

SPEECH = join(0.3, "order", 0.1)
BEEP = join(0.3, (0.5 * np.sin(np.arange(RATE // 2) * 0.4)).astype("float32"), 0.3)


class ScriptedEngine(SinglePassEngine):
    def __init__(self, *passes):
        self._passes, self.requests = list(passes), []

    @classmethod
    def prepare(cls, source, target):
        raise NotImplementedError

    def decode(self, request, check_cancelled):
        self.requests.append(request)
        return self._passes.pop(0)


def said(text, confidence=0.9, **fields):
    return Pass(Result(text, "en", confidence=confidence), **fields)


def hear(*passes, audio=SPEECH, **fields):
    return ScriptedEngine(*passes).transcribe(Request(audio, **fields), lambda: False)


def test_the_manual_lists_the_guards_in_their_order():
    page = (Path(__file__).parents[2] / "docs/engines.md").read_text(encoding="utf-8")
    section = page.split("\n## Guards\n")[1].split("\n#")[0]
    assert re.findall(r"^\| `(\w+)`", section, re.MULTILINE) == [guard.name for guard in GUARDS]


def test_clear_speech_that_gave_no_text_is_decoded_again_with_silence_around_it():
    engine = ScriptedEngine(said(""), Pass(Result("Tea", words=(Word(" Tea", 0.5, 99, 0.8),))))
    result = engine.transcribe(Request(SPEECH, word_timestamps=True), lambda: False)
    assert (result.text, result.retries, result.trace) == ("Tea", 1, ("no_words",))
    assert len(engine.requests[1].audio) > len(SPEECH)
    assert (result.words[0].start_s, result.words[0].end_s) == pytest.approx(
        (0.3, len(SPEECH) / RATE)
    )


@pytest.mark.parametrize("fields", [{"audio": BEEP}, {"partial": True}])
def test_a_noise_or_a_partial_without_text_is_not_decoded_again(fields):
    assert hear(said(""), **fields).retries == 0


def test_text_for_a_noise_goes_unless_the_engine_has_its_own_verdict():
    assert hear(said("Yes."), audio=BEEP).text == ""
    assert hear(said("Yes.", verdict="speech"), audio=BEEP).text == "Yes."


@pytest.mark.parametrize("audio", [SPEECH[:0], SPEECH[6000:6400], np.zeros(RATE, "float32")])
def test_silence_and_scraps_never_reach_the_engine(audio):
    assert hear(audio=audio, language="de") == Result("", "de", no_speech_probability=1.0)


@pytest.mark.parametrize(
    ("text", "confidence", "is_retried"),
    [
        ("6 six.", 0.9, True),
        ("Can I help? Can I help?", 0.9, True),
        ("Tea", 0.2, True),
        ("No, no, thanks.", 0.9, False),
        ("Okay, bye-bye.", 0.9, False),
    ],
)
def test_a_short_window_is_widened_for_a_doubled_or_unsure_text(text, confidence, is_retried):
    first = said(text, confidence, variants={"full_window": lambda: said("Wide")})
    assert hear(first).text == ("Wide" if is_retried else text)


@pytest.mark.parametrize(
    ("text", "reading", "match"),
    [
        ("for 842.", "4-8-4-2", "4842"),
        ("7, 4, 2, 3", "7 4 2 5", "7425"),
        ("It's 4242 4242 4242 4242.", "4-2-4-2", "4242424242424242"),
        ("17 personnes.", "Dix-sept personnes.", "17"),
        ("one eight hundred five five five one two one two", "1 8 0 5 5 5 1 2 1 2", "18005551212"),
        ("Nothing.", "Nothing.", None),
    ],
)
def test_a_match_never_has_fewer_digits_than_the_text(text, reading, match):
    result = hear(said(text, variants={"digits": lambda: said(reading)}), expect="digits")
    found = with_match(result, "digits").match or None
    assert (result.text, found, result.retries) == (text, match, 1)


def test_a_pass_is_checked_against_the_contract_before_a_guard_reads_it():
    with pytest.raises(ContractError, match=r"Result\.text"):
        hear(said(b"Yes"))


def test_a_cancelled_request_gets_no_further_pass():
    engine = ScriptedEngine(said("so so", finished=False))
    with pytest.raises(RequestCancelledError):
        engine.transcribe(Request(join("story")), lambda: bool(engine.requests))
    assert len(engine.requests) == 1


@pytest.mark.parametrize("seed", range(20))
def test_pieces_cover_the_audio_once_and_none_is_too_long(seed):
    random = np.random.default_rng(seed)
    request = Request(random.normal(size=random.integers(RATE, 30 * RATE)).astype("float32"))
    whole, edges_s = (0, request.duration_s), random.uniform(0, 30, seed % 5).tolist()
    spans = halved(request, whole, lambda start_s, end_s: end_s - start_s > 2.6, edges_s)
    starts_s, ends_s = zip(*spans, strict=True)
    assert (*starts_s, whole[1]) == (0, *ends_s)
    assert all(0.2 < end_s - start_s <= 2.6 for start_s, end_s in spans)


@pytest.mark.parametrize(("first", "second", "text"), [("a", "b", "a b"), ("你", " 好", "你好")])
def test_joined_words_add_up_to_the_joined_text(first, second, text):
    results = [Result(each.strip(), words=(Word(each, 0, 1, 1),)) for each in (first, second)]
    joined = join_results(*results, 2)
    assert joined.text == "".join(word.text for word in joined.words) == text
    assert [word.start_s for word in joined.words] == [0, 2]
