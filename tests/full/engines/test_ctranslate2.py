"""The runtime of GPUs, here on the CPU, where its short window makes it say things twice."""

from functools import partial

import pytest

from benchmarks.corpus import read_clips
from macaw.audio.gain import at_target_peak
from macaw.engine import EngineSetup, Request
from macaw.models.catalog import Catalog
from macaw.recognition.guards import GUARDS, recognize
from macaw_whisper.engine import WhisperEngine
from macaw_whisper.runtimes import ct2
from tests.support.batches import together
from tests.support.clips import EVALUATION_AUDIO, join, words

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def engine(model_folder):
    manifest = Catalog("whisper-base").default
    config = manifest.engine_config | {"device": "cpu", "compute_type": "int8"}
    return WhisperEngine(EngineSetup(model_folder, config))


# Either guard must do by itself.
@pytest.mark.parametrize("off", ["the longer window", "short_window"])
def test_a_lone_word_is_written_once(engine, monkeypatch, off):
    guards = [guard for guard in GUARDS if guard.name != off]
    if off == "the longer window":
        monkeypatch.setattr(ct2, "_MIN_LED_WINDOW_S", 10)
    texts = []
    for clip in read_clips(EVALUATION_AUDIO / "words.jsonl")[::16]:
        request = Request(at_target_peak(join(0.3, clip.audio, 0.1)), language="en")
        texts.append(recognize(engine, request, lambda: None, guards).text)
    assert sum(len(words(text)) == 1 for text in texts) >= 0.7 * len(texts), texts


def test_windows_of_one_length_go_through_together_and_give_the_same_text(engine, monkeypatch):
    network, sizes = engine._model.network, []
    generate_all = network.generate_all

    def counted(batch):
        sizes.append((len(batch), batch[0].settings["beam_size"]))
        return generate_all(batch)

    calls = [
        partial(engine.transcribe, Request(at_target_peak(audio), word_timestamps=True), bool)
        for audio in (join("order"), join("train"), join("story", "weather"), join("weather"))
    ]
    alone = [call() for call in calls]
    monkeypatch.setattr(network, "generate_all", counted)
    for one, other in zip(alone, together(calls), strict=True):
        assert (one.text, one.words) == (other.text, other.words)
    assert max(size for size, beam_size in sizes if beam_size > 1) > 1


def test_a_forced_text_is_timed_and_scored_by_how_it_fits(engine):
    def forced(text):
        audio = at_target_peak(join("weather"))
        request = Request(audio, language="en", word_timestamps=True, forced_text=text)
        return engine.transcribe(request, lambda: False)

    said = forced("The weather will be cold and windy tomorrow morning.")
    other = forced("Our train leaves the station after dinner.")
    assert [word.text for word in other.words][:2] == [" Our", " train"]
    assert said.words[-1].start_s > 1.5
    assert said.confidence > 5 * other.confidence
