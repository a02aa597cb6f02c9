"""What every engine owes its caller, checked on the shipped ones with real models."""

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from macaw.audio import AudioPreprocessingPipeline, ResampleStage
from macaw.audio.gain import at_target_peak
from macaw.engine import (
    MAX_AUDIO_S,
    SAMPLE_RATE,
    EngineSetup,
    Request,
    RequestCancelledError,
)
from macaw.models.cache import ModelCache
from macaw.models.catalog import Catalog
from macaw.models.engines import find_engine
from macaw.settings import Settings
from tests.model_copies import moonshine
from tests.support.clips import CLIPS, EVALUATION_AUDIO, join, read_manifest, room_noise
from tests.support.live import says

pytestmark = pytest.mark.full

CLIP = CLIPS["order"]
SPEECH = Request(CLIP.audio, language="en")


@pytest.fixture(scope="module", params=["whisper-tiny", "wav2vec2-base", "moonshine-test"])
def manifest(request):
    return Catalog(request.param, moonshine.TARGET.parent).default


@pytest.fixture(scope="module")
def transcribe(manifest):
    folder = ModelCache(Settings().cache_dir).prepare(manifest)
    engine = find_engine(manifest.engine)(EngineSetup(folder, manifest.engine_config))
    return lambda request, cancelled=lambda: False: engine.transcribe(request, cancelled)


def test_speech_becomes_text_with_a_language_and_a_confidence(transcribe):
    result = transcribe(replace(SPEECH, language=None))
    assert says(result.text, CLIP.text)
    assert result.language == "en"
    assert 0.5 < result.confidence <= 1
    assert b"numpy" not in pickle.dumps(result)  # JSON cannot take NumPy's numbers.


def test_words_add_up_to_the_text_and_lie_where_they_were_said(transcribe, manifest):
    audio = join(1.0, "weather", 2.0, "order", 0.3)
    result = transcribe(Request(audio, language="en", word_timestamps=True))
    assert says(result.text, f"{CLIPS['weather'].text} {CLIP.text}")
    if not manifest.capabilities.word_timestamps:
        assert result.words == ()
        return
    assert "".join(word.text for word in result.words).strip() == result.text
    assert all(word.start_s <= word.end_s for word in result.words)
    assert all(a.end_s <= b.start_s + 1e-6 for a, b in pairwise(result.words))
    assert result.words[-1].end_s <= len(audio) / SAMPLE_RATE
    starts_s = {word.text.strip().lower(): word.start_s for word in result.words}
    assert 1.0 < starts_s["weather"] < 1.5
    assert 5.5 < starts_s["would"] < 6.0


@pytest.mark.parametrize("samples", [0, 1, 400, SAMPLE_RATE])
def test_silence_of_any_length_is_empty(transcribe, samples):
    assert transcribe(Request(np.zeros(samples, np.float32))).text == ""


def test_a_doubtful_burst_gives_text_only_for_a_real_word(transcribe):
    click = room_noise(0.8)
    click[6000:6200] += room_noise(200 / SAMPLE_RATE, dbfs=-12)
    assert transcribe(Request(click, language="en", doubtful=True)).text == ""
    assert says(transcribe(Request(join(0.3, "yes"), language="en", doubtful=True)).text, "yes")


def test_barks_that_vad_took_for_speech_give_no_text(transcribe):
    rows = read_manifest(EVALUATION_AUDIO / "noise.jsonl")
    decoder = AudioPreprocessingPipeline([ResampleStage()])
    barks = [decoder.process(row["audio"]) for row in rows if row["category"] == "dog_bark"]
    starts = [max(0, int(np.abs(audio).argmax()) - SAMPLE_RATE // 3) for audio in barks]
    sounds = [audio[at : at + SAMPLE_RATE] for audio, at in zip(barks, starts, strict=True)]
    texts = [transcribe(Request(at_target_peak(each), language="en")).text for each in sounds]
    assert texts == [""] * 6


def test_the_longest_request_is_heard_to_its_end(transcribe):
    audio = join("story", "story", "train", "order", "weather")[-MAX_AUDIO_S * SAMPLE_RATE :]
    assert len(audio) == MAX_AUDIO_S * SAMPLE_RATE
    result = transcribe(Request(audio, language="en", speech_end_s=MAX_AUDIO_S - 0.1))
    assert "morning" in result.text[-12:].lower()


def test_hints_and_a_prefix_do_not_leak_or_double(transcribe):
    hints = {"prompt": "A call.", "hot_words": ("Zyntrava",), "context": "Good evening."}
    assert says(transcribe(replace(SPEECH, **hints)).text, CLIP.text)
    partial = transcribe(replace(SPEECH, partial=True, prefix="I would like"))
    assert says(partial.text, CLIP.text)


def test_a_result_does_not_depend_on_what_ran_or_was_cancelled_before(transcribe):
    first = transcribe(SPEECH)
    transcribe(Request(CLIPS["weather"].audio, language="en", word_timestamps=True))
    polls = iter([False, False])
    with pytest.raises(RequestCancelledError):
        transcribe(Request(CLIPS["train"].audio, language="en"), lambda: next(polls, True))
    assert transcribe(SPEECH) == first


def test_a_wrong_config_or_source_is_a_value_error_that_names_it(manifest, tmp_path):
    engine = find_engine(manifest.engine)
    for config in ({"colour": "red"}, {"device": "abacus"}, {"vad_filter": True}):
        with pytest.raises(ValueError, match=next(iter(config))):
            engine.check_config(config)
    with pytest.raises(ValueError, match=tmp_path.name):
        engine.prepare(str(tmp_path), tmp_path)
