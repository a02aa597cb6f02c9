import pytest
from hypothesis import given
from hypothesis import strategies as st

from macaw.engine import Word
from macaw.protocol.labels import speaker_label
from macaw.server.dialects.deepgram.file_results import file_results
from macaw.server.dialects.deepgram.query import FileQuery
from macaw.server.dialects.deepgram.words import text_of
from macaw.text.transcript import Segment, Transcript
from macaw.text.words import estimate_words


@pytest.mark.parametrize(
    ("text", "bare"),
    [
        ('"Don\'t," she said - twice...', "don't she said twice"),
        ("It's -5, or $3.50 (50%) in C#.", "it's -5 or $3.50 50% in c#"),
        ("Well, ****, it's [SSN_1].", "well **** it's [SSN_1]"),
        ("¿Qué tal? - Bien.", "qué tal bien"),
        ("「你好。」我是Ana。", "你好我是 ana"),
        ("नमस्ते, दुनिया।", "नमस्ते दुनिया"),
    ],
)
def test_bare_text_loses_only_its_capitals_and_outer_marks(text, bare):
    assert text_of(estimate_words(text, [(0, 1)], 1), is_punctuated=False) == bare


@given(st.text("ab1 .,-'你。"))
def test_no_character_is_lost_and_times_rise(text):
    words = estimate_words(text, [(0.5, 0.6), (0.8, 0.9)], 1)
    assert text_of(words).replace(" ", "") == text.replace(" ", "")
    times = [0.5, *(time_s for word in words for time_s in (word.start_s, word.end_s)), 0.9]
    assert times == sorted(times)
    assert all(word.end_s <= 0.6 or word.start_s >= 0.8 for word in words)


def segment(start_s, text, **fields):
    words = [Word(f" {w}", start_s + n, start_s + n + 1, 0.5) for n, w in enumerate(text.split())]
    return Segment(start_s, words[-1].end_s, text, tuple(words), language="en", **fields)


def test_utterances_and_paragraphs_break_at_pauses_and_keep_to_their_channel():
    segments = [segment(0, "Hi there."), segment(1, "Yes?", channel=1), segment(2.5, "One.")]
    segments += [segment(4.5, "Two."), segment(9, "Bye.")]
    query = FileQuery(utterances=True, paragraphs=True, language="multi")
    results = file_results(Transcript(tuple(segments), "en", 10), query, 3)
    assert [(each["channel"], each["transcript"]) for each in results["utterances"]] == [
        (0, "Hi there. One."),
        (1, "Yes?"),
        (0, "Two."),
        (0, "Bye."),
    ]
    first, _, silent = results["channels"]
    paragraphs = first["alternatives"][0]["paragraphs"]
    assert paragraphs["transcript"] == "\nHi there. One. Two.\n\nBye."
    assert [(p["num_words"], len(p["sentences"])) for p in paragraphs["paragraphs"]] == [
        (4, 3),
        (1, 1),
    ]
    assert (first["detected_language"], silent["alternatives"][0]["words"]) == ("en", [])


@pytest.mark.parametrize("asked", [{"diarize": True}, {"diarize_model": "latest"}, {}])
def test_voices_are_numbered_and_end_utterances_and_paragraphs(asked):
    numbers = [0, 1, 27, 702]
    segments = [segment(at, "Hi.", speaker=speaker_label(n)) for at, n in enumerate(numbers)]
    segments = [each.said_by(each.speaker) if asked else each for each in segments]
    query = FileQuery(utterances=True, paragraphs=True, **asked)
    results = file_results(Transcript(tuple(segments), "en", 4), query, 1)
    paragraphs = results["channels"][0]["alternatives"][0]["paragraphs"]
    for parts in (results["utterances"], paragraphs["paragraphs"]):
        assert [part.get("speaker") for part in parts] == (numbers if asked else [None])
    assert paragraphs["transcript"].startswith("\nSpeaker 0: Hi.\n\nSpeaker 1: ") == bool(asked)
