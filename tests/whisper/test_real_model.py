"""whisper-base on ONNX Runtime, called as a worker calls it."""

from dataclasses import replace
from functools import partial
from random import Random

import numpy as np
import pytest

from macaw.audio.gain import at_target_peak
from macaw.engine import EarlierTurn, EngineSetup, Request, RequestCancelledError, ValueKind
from macaw.recognition.match import with_match
from macaw.text.expected.options import parse_expect
from macaw_whisper.decoding.lookahead import Lookahead
from macaw_whisper.decoding.spellings import as_spoken
from macaw_whisper.engine import WhisperEngine
from macaw_whisper.network import EncodeOptions
from macaw_whisper.runtimes import invariance, onnx
from macaw_whisper.runtimes.tree import OnnxTokenTree
from tests.support.batches import together
from tests.support.clips import CLIPS, join

CONFIG = {"beam_size": 4, "short_window": True, "device": "cpu"}
REPORTS = parse_expect({"sentences": ["send the report to (Zyntrava|Zelda) before Friday"]})


@pytest.fixture(scope="module")
def engine(model_folder):
    return WhisperEngine(EngineSetup(model_folder, CONFIG))


@pytest.fixture
def hear(engine):
    def hear(*parts, **fields):
        request = Request(audio_of(*parts), language="en", word_timestamps=True, **fields)
        return engine.transcribe(request, lambda: False)

    return hear


@pytest.fixture(scope="module")
def alone(engine):
    """Requests of several kinds, and the result of each on an idle worker."""
    requests = [
        Request(audio_of("weather", "fifty_five", "sixes", "train"), word_timestamps=True),
        Request(audio_of("yes"), expect=("yes", "no"), earlier=earlier("order")),
        Request(audio_of("rare_word"), hot_words=("Zyntrava",), prompt="A memo."),
        Request(audio_of("train"), draft=CLIPS["train"].text),
        Request(audio_of("order"), word_timestamps=True),
    ]
    return {request: engine.transcribe(request, bool) for request in requests}


@pytest.fixture
def always_with_earlier_audio(monkeypatch):
    monkeypatch.setattr("macaw.recognition.guards.CLEAR_WORD_LOGPROB", 1.0)


def audio_of(*parts):
    return at_target_peak(join(0.3, *parts, 0.06))


def earlier(name, text=None):
    return (EarlierTurn(audio_of(name), text or CLIPS[name].text, 0.9, "en"),)


@pytest.mark.parametrize(
    "draft", [CLIPS["story"].text, "The old woman ran down to the", "x " * 500]
)
def test_neither_a_draft_nor_a_second_core_changes_a_bit_of_the_result(hear, draft):
    assert hear("story", draft=draft, spare_core=True) == hear("story")


def test_a_right_draft_saves_most_steps(hear, monkeypatch):
    steps, step = [], OnnxTokenTree._step
    monkeypatch.setattr(OnnxTokenTree, "_step", lambda *given: steps.append(step(*given)))
    text, plain_count = hear("story").text, len(steps)
    hear("story", draft=text)
    assert len(steps) - plain_count < plain_count / 2


def test_looking_ahead_saves_steps_and_changes_nothing(hear, monkeypatch):
    steps, step = [], OnnxTokenTree._step
    monkeypatch.setattr(OnnxTokenTree, "_step", lambda *given: steps.append(step(*given)))
    result, count = hear("story", partial=True), len(steps)
    monkeypatch.setattr(Lookahead, "guess_after", lambda _, node, seen: node)
    assert hear("story", partial=True) == result
    assert count < 0.95 * (len(steps) - count)


@pytest.mark.parametrize("seed", range(2))
def test_a_clip_gives_the_same_tokens_alone_and_in_any_company(engine, alone, monkeypatch, seed):
    random, decoder, sizes = Random(seed), engine._model.network._decoder, []
    step = decoder.step
    monkeypatch.setattr(decoder, "step", lambda batch: sizes.append(len(batch)) or step(batch))
    company = random.sample(list(alone), engine.requests_at_once)
    calls = [partial(engine.transcribe, request, bool) for request in company]
    results = together(calls, gaps=[random.randrange(4) for _ in calls])
    assert results == [alone[request] for request in company]
    assert max(sizes) > 2


def test_a_request_that_is_cancelled_leaves_its_company_as_it_was(engine, alone):
    *_, stays, leaves = alone
    polls = iter(range(20))  # Enough for the encoder and a few steps.
    gone, result = together(
        [
            partial(engine.transcribe, leaves, lambda: next(polls, None) is None),
            partial(engine.transcribe, stays, bool),
        ]
    )
    assert (type(gone), result) == (RequestCancelledError, alone[stays])


def test_both_ways_of_multiplying_the_memory_give_the_same_result(engine, alone, monkeypatch):
    decoder, request = engine._model.network._decoder, list(alone)[-1]
    monkeypatch.setattr(decoder, "takes_rows_one_by_one", not decoder.takes_rows_one_by_one)
    assert engine.transcribe(request, bool) == alone[request]


def test_the_graphs_pass_the_checks_that_a_worker_makes_at_its_start(engine):
    network = engine._model.network
    assert (network.batch_size, network._takes_drafts, network._shares_cores) == (4, True, True)


def test_most_of_a_lone_words_lead_is_not_computed(engine, hear):
    options, audio = EncodeOptions(lambda: None, lead=100), audio_of("yes")
    assert engine._model.network.encode(audio, options).speech_start == 25
    (word,) = hear("yes").words
    assert as_spoken(word.text) == "yes"
    assert 0.1 < word.end_s <= len(audio) / 16_000


def test_a_machine_that_rounds_a_block_otherwise_is_found_out(engine, monkeypatch):
    network, step = engine._model.network, OnnxTokenTree._step
    parts = network._decoder, invariance.trial_memory(network._encoder, network._silence)

    def uneven_step(tree, nodes):
        step(tree, nodes)
        tree._states[nodes[0]] = tree._states[nodes[0]] * (1 + 1e-5 * len(nodes))

    monkeypatch.setattr(OnnxTokenTree, "_step", uneven_step)
    assert not invariance.guesses_change_nothing(*parts)
    graph = network._decoder._step

    def uneven_graph(x, *inputs):
        return graph(x + 1e-3 * len(x), *inputs)

    monkeypatch.setattr(network._decoder, "_step", uneven_graph)
    assert not invariance.company_changes_nothing(*parts)


@pytest.mark.usefixtures("always_with_earlier_audio")
@pytest.mark.parametrize(
    ("before", "now"),
    [
        (earlier("train"), "order"),
        (earlier("train", "Our brain weaves the nation."), "order"),
        (earlier("no"), "no"),
        (earlier("sixes"), "sixes"),
    ],
    ids=["another sentence", "misheard", "the same word", "the same digits"],
)
def test_a_turn_after_others_gives_its_own_words_at_its_own_times(hear, before, now):
    alone, after = hear(now), hear(now, earlier=before)
    assert after == hear(now, earlier=before, spare_core=True, draft="No no, the code")
    assert after.tokens != alone.tokens
    assert as_spoken(after.text) == as_spoken(alone.text)
    assert after.words[-1].end_s == pytest.approx(alone.words[-1].end_s, abs=0.3)


@pytest.mark.usefixtures("always_with_earlier_audio")
def test_earlier_audio_in_another_language_is_left_out(hear):
    assert hear("yes", earlier=(replace(earlier("no")[0], language="de"),)) == hear("yes")


def test_examples_teach_a_rare_word_and_leave_other_speech_alone(hear):
    examples = ("send the report to Zintrava before noon",) * 9
    assert "zintrava" in hear("rare_word", examples=examples).text.lower()
    assert "zintrava" not in hear("rare_word").text.lower()
    assert as_spoken(hear("train", examples=examples).text) == as_spoken(CLIPS["train"].text)


def test_a_long_list_is_compiled_once(hear, monkeypatch):
    terms = (*(f"Term{number}" for number in range(9_999)), "Cup-of-Coffee")
    assert "Cup-of-Coffee" in hear("order", hot_words=terms).text
    monkeypatch.setattr("macaw_whisper.model.TermTree", None)
    assert not hear("order", hot_words=terms).warnings


@pytest.mark.parametrize(
    ("clip", "expect", "match"),
    [
        ("okay", ("Cancel", "OK"), "OK"),
        ("order", ("tea", "Cup of Coffee", "cup"), "Cup of Coffee"),
        ("weather", ("yes", "no"), None),
        ("sixes", "digits", "666"),
        ("train", "digits", None),
        ("sixes", ValueKind("digits", 3), "666"),
        ("rare_word", REPORTS, "send the report to Zyntrava before Friday"),
        ("train", REPORTS, None),
    ],
)
def test_expected_answers_are_scored_and_leave_the_text_free(hear, clip, expect, match):
    result = hear(clip, expect=expect)
    assert result.match is not None or "expected_form" in result.trace
    assert (with_match(result, expect).match or None, result.text) == (match, hear(clip).text)


@pytest.mark.parametrize("seed", [2, 12])
def test_a_sentence_said_over_and_over_without_a_pause_is_written_as_often(hear, seed):
    audio = join(*["sixes"] * 6)
    dithered = audio + np.random.default_rng(seed).normal(0, 3e-5, len(audio)).astype("f4")
    heard = as_spoken(hear(dithered).text)
    assert (heard.count("is 6 6 6"), heard.count("6")) == (6, 18)


def test_a_beam_stays_on_onnx_runtime(engine):
    assert isinstance(engine._model.network, onnx.OnnxNetwork)
