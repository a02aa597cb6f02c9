import html
import json
import re
import unicodedata
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from macaw.batch.formats import MEDIA_TYPES, render
from macaw.batch.options import TranscriptionOptions
from macaw.batch.segments import build_segments
from macaw.batch.windows import Window
from macaw.engine import Result, Token, Word
from macaw.text.transcript import Segment, Transcript
from macaw.vad import SpeechSpan

TIME = r"(\d\d):(\d\d):(\d\d)[,.](\d\d\d)"
WINDOW = Window(np.zeros(480_000, "f4"), ((60_000, 90_000),), (SpeechSpan(60_300, 89_000, 89_064),))


def timed(texts, seconds=0.4):
    return tuple(
        Word(text, index * seconds, (index + 1) * seconds, 0.9, (Token(index, b"\xe4", -0.5),))
        for index, text in enumerate(texts)
    )


def transcript(texts, seconds=0.4, speaker=None):
    words = timed(texts, seconds)
    tokens = tuple(word.tokens[0] for word in words)
    segment = Segment(0, words[-1].end_s, "".join(texts).strip(), words, tokens, speaker)
    return Transcript((segment,), "fr", words[-1].end_s)


def rendered(transcript, response_format, **options):
    return render(transcript, TranscriptionOptions(response_format=response_format, **options))


def parse_cues(body):
    cues = []
    for block in body.removeprefix("WEBVTT\n\n").split("\n\n")[:-1]:
        lines = block.splitlines()[0 if body.startswith("WEBVTT") else 1 :]
        numbers = list(map(int, re.fullmatch(f"{TIME} --> {TIME}", lines[0]).groups()))
        start_ms, end_ms = np.reshape(numbers, (2, 4)) @ [3_600_000, 60_000, 1000, 1]
        assert not any("-->" in line for line in lines[1:])
        cues.append((start_ms, end_ms, lines[1:]))
    return cues


WORDS = st.one_of(
    st.sampled_from([" the", " however,", "今日は", "。", " -->", "\n\n", " <b>", "ครับ" * 30]),
    st.text(min_size=1, max_size=60),
)


@given(
    texts=st.lists(WORDS, min_size=1, max_size=40),
    seconds=st.sampled_from([0, 0.1, 0.4, 3, 9]),
    speaker=st.sampled_from([None, "A"]),
)
def test_any_text_gives_readable_cues_and_loses_nothing(texts, seconds, speaker):
    source = transcript(texts, seconds, speaker)
    cues = parse_cues(rendered(source, "vtt"))
    shown = ""
    for start_ms, end_ms, escaped_lines in cues:
        lines = list(map(html.unescape, escaped_lines))
        assert "<" not in "".join(escaped_lines)
        assert 0 < end_ms - start_ms <= 7000
        assert 1 <= len(lines) <= 2
        assert all(0 < len(line) <= 42 for line in lines)
        shown += "".join(lines).removeprefix("A:" if speaker else "")
    blanks = r"[\s\x00-\x1f\x7f-\x9f]"
    assert re.sub(blanks, "", shown) == re.sub(blanks, "", "".join(texts))
    assert all(before[1] <= after[0] + 1 for before, after in pairwise(cues))
    assert [cue[:2] for cue in parse_cues(rendered(source, "srt"))] == [cue[:2] for cue in cues]


def test_srt_and_vtt_as_written():
    source = transcript([" Tom", " &", " <i>Jerry", " {\\an8}"], 1000)
    assert rendered(source, "vtt").startswith("WEBVTT\n\n00:00:00.000 --> 00:00:07.000\nTom\n\n")
    assert "\n&amp;\n" in rendered(source, "vtt")
    assert rendered(source, "srt").endswith(
        "3\n00:33:20,000 --> 00:33:27,000\n\u2039i>Jerry\n\n"
        "4\n00:50:00,000 --> 00:50:07,000\n(\\an8}\n\n"
    )


def test_lines_break_after_a_clause():
    text = " When the rain had stopped, we walked down to the old harbour."
    ((_, _, lines),) = parse_cues(rendered(transcript(re.findall(r" \S+", text)), "srt"))
    assert lines == ["When the rain had stopped,", "we walked down to the old harbour."]


@pytest.mark.parametrize(
    ("texts", "sentences"),
    [
        ([" Mr.", " Li", " paid", " 3.", "5.", " Why?", " So"], ["Mr. Li paid 3.5.", "Why?", "So"]),
        (["はい", "。", "そう", "です", "。"], ["はい。", "そうです。"]),
    ],
)
def test_segments_are_sentences_on_the_file_clock(texts, sentences):
    text = "".join(texts).strip()
    segments = build_segments(WINDOW, Result(text, words=timed(texts)), None)
    assert [segment.text for segment in segments] == sentences
    assert segments[0].start_s == pytest.approx(60.3)
    assert segments[-1].end_s == pytest.approx(60 + 0.4 * len(texts))
    assert Transcript(tuple(segments), None, 90).text == text


@pytest.mark.parametrize("text", ["so it goes " * 30 + "on", "今日は晴れです。" * 20])
def test_a_model_without_word_times_still_gives_cues(text):
    segments = build_segments(WINDOW, Result(text), None)
    cues = parse_cues(rendered(Transcript(tuple(segments), None, 90), "srt"))
    assert (cues[0][0], cues[-1][1]) == (60_300, 89_000)
    assert "".join("".join(lines) for *_, lines in cues).replace(" ", "") == text.replace(" ", "")


@pytest.mark.parametrize("response_format", MEDIA_TYPES)
def test_silence_is_well_formed(response_format):
    body = rendered(Transcript((), None, 3), response_format)
    if response_format.endswith("json"):
        assert json.loads(body)["text"] == ""
    else:
        assert body == ("WEBVTT\n\n" if response_format == "vtt" else "")


def test_json_formats():
    source = transcript([" Bonjour", " toi."], speaker="B")
    assert json.loads(rendered(source, "json", logprobs=True)) == {
        "text": "Bonjour toi.",
        "languages": [{"code": "fr"}],
        "logprobs": [{"token": "\ufffd", "bytes": [0xE4], "logprob": -0.5}] * 2,
        "usage": {"type": "duration", "seconds": 0.8},
    }
    verbose = json.loads(rendered(source, "verbose_json"))
    assert (verbose["language"], "words" in verbose) == ("french", False)
    assert verbose["segments"][0].items() >= {"tokens": [0, 1], "avg_logprob": -0.5}.items()
    asked = {"word_timestamps": True, "segment_timestamps": False, "task": "translate"}
    verbose = json.loads(rendered(source, "verbose_json", **asked))
    assert (verbose["language"], "segments" in verbose) == ("english", False)
    assert verbose["words"][1] == {"word": "toi.", "start": 0.4, "end": 0.8, "speaker": "B"}
    assert json.loads(rendered(source, "diarized_json"))["segments"][0]["speaker"] == "B"
    assert rendered(source, "text") == "B: Bonjour toi.\n"


def subtitle_lines(texts, speaker=None):
    cues = parse_cues(rendered(transcript(texts, 0.05, speaker), "srt"))
    return [line for *_, lines in cues for line in lines]


@pytest.mark.parametrize("speaker", [None, "A"])
@pytest.mark.parametrize("as_one_word", [True, False])
@pytest.mark.parametrize(
    "sentence",
    [
        "广州市房地产中介协会分析说、今年「上半年」的成交量比去年同期增加了很多。",
        "ちょっと待ってください、「コンピューター」のシャットダウンをしなきゃいけません。",
        "오늘은 날씨가 좋아서 친구들과 함께 공원에 산책하러 갔습니다. ",
    ],
    ids=["Chinese", "Japanese", "Korean"],
)
def test_wide_scripts_are_measured_in_columns_and_break_where_they_may(
    sentence, as_one_word, speaker
):
    for lead in range(6):
        text = sentence[0] * lead + sentence * 4
        lines = subtitle_lines([text] if as_one_word else list(text), speaker)
        assert all(sum(1 if c.isascii() else 2 for c in line) <= 42 for line in lines)
        assert not any(line[0] in "、。」っょゃャュッー" or line[-1] == "「" for line in lines)
        if " " in text:
            assert set(" ".join(lines).split()) - {"A:"} == set(text.split())


def test_a_line_never_parts_a_letter_from_its_marks_or_a_word_from_its_comma():
    thai = subtitle_lines(list("เมื่อวานนี้ฉันไปเที่ยวที่น้ำตกกับเพื่อน" * 5))
    assert not any(unicodedata.category(line[0]) == "Mn" or line[-1] in "เไ" for line in thai)
    assert all(line.endswith(",") for line in subtitle_lines([" extra", "ordinary", ","] * 20))
