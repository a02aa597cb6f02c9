import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from macaw.audio import StreamingPreprocessor, default_stages
from macaw.errors import ConfigurationError
from macaw.models.silero import load_silero
from macaw.vad import Sensitivity, SpanFinder, VADConfig, VADDetector
from macaw.vad.scorer import FrameScorer
from tests.support.clips import CLIPS, RATE, join, pcm16, room_noise


def normalised(audio):
    return StreamingPreprocessor(default_stages()).process_frame(pcm16(audio))


def spans_of(audio, **config):
    finder = SpanFinder(VADConfig(**config))
    return finder.feed(normalised(audio)) + finder.flush()


def test_speech_is_found_where_it_is():
    (span,) = spans_of(join(1, "weather", 1))
    assert span.start_ms == pytest.approx(1000, abs=64)
    assert span.end_ms == pytest.approx(1000 + len(CLIPS["weather"].audio) / 16, abs=130)


@pytest.mark.parametrize(
    "audio",
    [room_noise(3), np.zeros(3 * RATE), np.random.default_rng(0).normal(0, 0.1, 3 * RATE)],
    ids=["room", "zeros", "white noise"],
)
def test_an_idle_line_never_reaches_silero(audio):
    detector = VADDetector()
    assert detector.process(normalised(audio)) == []
    assert {score.skipped for score in detector.last_scores} == {True}


def test_sensitivity_decides_how_quiet_speech_may_be():
    quiet = join(1, CLIPS["order"].audio / 150, 1)
    assert spans_of(quiet, sensitivity=Sensitivity("HIGH"))
    assert not spans_of(quiet, sensitivity=Sensitivity.LOW)


@pytest.mark.parametrize("noise_dbfs", [-70, -45])
def test_the_last_of_ten_minutes_of_phrases_is_found_as_well_as_the_first(noise_dbfs):
    phrase = np.pad(CLIPS["train"].audio, (RATE, 14 * RATE - len(CLIPS["train"].audio)))
    spans = spans_of(np.tile(phrase, 40) + room_noise(600, noise_dbfs))
    assert [span.start_ms for span in spans] == pytest.approx(range(1000, 600_000, 15_000), abs=100)


def test_streams_share_no_state():
    speech, noise = normalised(join(0.5, "order", 1)), normalised(room_noise(5, -30))
    talking, other = VADDetector(), VADDetector()
    events = []
    for start in range(0, len(speech), 512):
        events += talking.process(speech[start : start + 512])
        other.process(noise[start : start + 512])
    assert len(events) == 2
    assert events == VADDetector().process(speech)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 8 * RATE), max_size=30))
def test_any_blocks_give_the_same_events(cuts):
    audio = normalised(join(0.5, "order", 0.7, "yes", 1, "train", 1))
    detector = VADDetector()
    events = [event for block in np.split(audio, sorted(cuts)) for event in detector.process(block)]
    assert events == VADDetector().process(audio)


def test_a_large_frame_scores_as_its_highest_part():
    assert FrameScorer().probability(normalised(join(2, "yes", 2))) > 0.9


def test_a_wrong_model_folder_is_named(tmp_path):
    with pytest.raises(ConfigurationError, match="holds no silero"):
        load_silero(tmp_path)
    (tmp_path / "silero.onnx").write_text("not a model")
    with pytest.raises(ConfigurationError, match="not an ONNX model"):
        load_silero(tmp_path)


def test_a_sensitivity_may_be_given_by_name():
    assert VADConfig(sensitivity="High") == VADConfig(Sensitivity.HIGH)
    assert VADConfig(sensitivity="high").threshold == 0.3
    with pytest.raises(ValueError, match="high, normal or low"):
        VADConfig(sensitivity="loud")


def test_int16_samples_give_the_same_events_and_stereo_is_refused():
    audio = normalised(join(1, "order", 1) + room_noise(9, -55)[: len(join(1, "order", 1))])
    samples = np.round(audio * 32768).astype(np.int16)
    assert VADDetector().process(samples) == VADDetector().process(audio) != []
    with pytest.raises(ValueError, match="mono"):
        VADDetector().process(np.stack([audio, audio], axis=1))
