import sys
from pathlib import Path

import pytest

from tests.support.clips import CLIPS, RATE, join, wav


def test_spans_are_on_the_files_clock(macaw):
    Path("two.wav").write_bytes(wav(join(2.0, "weather", 3.0, "order")))
    code, out, err = macaw("vad", "two.wav", "--sensitivity", "HIGH")
    rows = [line.split("\t") for line in out.splitlines()]
    first_s, second_s = (len(CLIPS[name].audio) / RATE for name in ("weather", "order"))
    expected_s = [2, 2 + first_s, 5 + first_s, 5 + first_s + second_s]
    assert [float(time) for row in rows for time in row[:2]] == pytest.approx(expected_s, abs=0.3)
    assert (code, [row[2] for row in rows]) == (0, ["speech", "speech"])
    assert "in 10.3 s, at high sensitivity" in err


def test_silence_has_no_spans(macaw):
    Path("quiet.wav").write_bytes(wav(join(2.0)))
    assert macaw("vad", "quiet.wav") == (0, "", "0.0 s of speech in 2.0 s, at normal sensitivity\n")


def test_a_mistake_is_one_line(macaw, monkeypatch):
    Path("notes.txt").write_text("not audio")
    assert "not audio" in macaw("vad", "notes.txt").failure
    assert "missing.wav: No such file" in macaw("vad", "missing.wav").failure
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "[plot]" in macaw("vad", "weather.flac", "--plot", "a.png").failure
