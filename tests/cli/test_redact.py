from pathlib import Path

import numpy as np
import pytest
import soundfile

from macaw.cli import redact
from macaw.cli.local import LocalTranscriber
from tests.support.clips import RATE


@pytest.fixture
def hears(monkeypatch, scripted):
    """Each pass hears a secret at the next of the given times, and then none."""

    def install(*times_s):
        later_s = list(times_s)

        def transcribe(self, file, name):
            words = [{"word": "Hi", "start": 0, "end": 0.5}]
            if later_s:
                start_s = later_s.pop(0)
                words.append({"word": "[SSN_1].", "start": start_s, "end": start_s + 0.1})
                words.append({"word": "ok", "start": start_s + 0.1, "end": start_s + 0.2})
            segments = [{"text": " Hi [SSN_1]."}]
            return redact.json.dumps({"words": words, "segments": segments, "duration": 4})

        monkeypatch.setattr(LocalTranscriber, "transcribe", transcribe)

    soundfile.write("call.wav", np.full((4 * RATE, 2), 0.5), RATE)
    return install


@pytest.mark.parametrize("flags", [(), ("--beep",)])
def test_spans_go_until_none_is_heard(macaw, hears, flags):
    hears(1, 3)
    assert macaw("redact", "call.wav", *flags).code == 0
    copy, rate = soundfile.read("call.redacted.wav")
    is_masked = abs(copy - 0.5).min(axis=1) > 0.3
    assert (copy.shape, rate) == ((4 * RATE, 2), RATE)
    assert np.flatnonzero(np.diff(is_masked)) / RATE == pytest.approx([0.5, 1.3, 2, 3.3], abs=1e-3)
    assert copy[is_masked].any() == bool(flags)
    assert Path("call.redacted.txt").read_text() == "Hi [SSN_1].\n"


def test_a_copy_that_stays_audible_is_not_written(macaw, hears):
    hears(*[1] * (redact.MAX_PASSES + 1))
    assert "still heard" in macaw("redact", "call.wav").failure
    assert not list(Path().glob("*redacted*"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("-o", "call.wav"), "overwrite"),
        (("-o", "a.mp3"), ".flac"),
        (("--redact", "name"), "not covered"),
    ],
)
def test_what_cannot_work_is_refused(macaw, hears, flags, cause):
    assert cause in macaw("redact", "call.wav", *flags).failure


def test_transcribe_takes_the_text_options(macaw, scripted):
    flags = "--smart-format", "--redact", "pci", "--replace", "ma caw=Macaw", "--profanity-filter"
    said = "say Damn, ma caw paid nine dollars with 4111"
    outcome = macaw("transcribe", "order.flac", "--prompt", said, *flags)
    assert outcome.out == "****, Macaw paid $9 with [CREDIT_CARD_1]\n"
