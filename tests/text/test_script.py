import pytest

from macaw.text.script.reader import read_script
from macaw.text.script.words import words_of


def spoken(text):
    """As if no aside had been heard."""
    script = read_script(text)
    words = words_of(script, {word.aside for word in words_of(script)})
    return [(word.speaker, word.text) for word in words]


@pytest.mark.parametrize(
    "text",
    [
        "Well, it\u2019s «déjà vu» — isn't it?  $4.50 & 10% :( x<3 f(x) a*b",
        "1) First.\n\n\n2) Second,\r\nwrapped at the\nmargin.",
    ],
)
def test_words_keep_their_spelling_and_their_marks(text):
    assert [word.strip() for _, word in spoken(text)] == text.split()


@pytest.mark.parametrize(
    "text",
    [
        "JANE: Yes [nods], we do. (laughs)\n[Applause]\nBo Li: Good.",
        "[00:00:01] JANE: Yes, *coughs* we do.\n\n[00:00:04] Bo Li: [a long\npause] Good.",
        "JANE  0:01\nYes, we do. [inaudible\n\nBo Li  0:04\n(turning away) Good.",
        "0:00:00.599,0:00:04.160\nJANE: Yes, we do.\n\n0:00:04.160,0:00:06.770\nBo Li: Good.",
        "1\n00:00:01,000 --> 00:00:02,000\nJANE: <i>Yes,</i>\nwe do.\n\n"
        "2\n00:00:03,000 --> 00:00:04,000\n{\\an8}Bo Li: Good.\n",
        "WEBVTT\n\nNOTE by hand\n\nfirst\n00:01.000 --> 00:02.000 line:0\n<v JANE>Yes, we do.\n\n"
        "00:03.000 --> 00:04.000\n<v.loud Bo Li>\u200eGood.</v>\n",
    ],
)
def test_labels_times_and_stage_directions_are_not_speech(text):
    expected = [("JANE", " Yes,"), ("JANE", " we"), ("JANE", " do."), ("Bo Li", " Good.")]
    assert spoken(text) == expected


def test_a_screenplay_names_each_speaker_on_a_line_of_capitals():
    text = "JANE\nYes.\n\n  BO LI\n  (softly)\nGood.\n\nJANE (V.O.)\nThen.\nOK\nBye."
    said = [(speaker, word.strip()) for speaker, word in spoken(text)]
    assert said[:2] == [("JANE", "Yes."), ("BO LI", "Good.")]
    assert said[2:] == [("JANE", word) for word in ("Then.", "OK", "Bye.")]


@pytest.mark.parametrize("text", ["CHAPTER ONE\nIt began.", "GO ON\nGO ON\nHE SAID\nGO ON"])
def test_other_lines_of_capitals_are_speech(text):
    assert [word.strip() for _, word in spoken(text)] == text.split()


def test_an_aside_that_was_heard_is_speech():
    words = words_of(read_script("Chapter One: The sea (or so they say) is wide."))
    assert "".join(word.text for word in words) == " Chapter One: The sea (or so they say) is wide."
    assert [word.aside is None for word in words] == [0, 0, 1, 1, 0, 0, 0, 0, 1, 1]
    assert {word.speaker for word in words} == {None}


def test_each_character_of_an_unspaced_script_is_a_word_with_its_marks():
    texts = [word for _, word in spoken("他说「好」。\n用GPU 吧")]
    assert texts == [" 他", "说", "「好」。", "用", "GPU", " 吧"]


@pytest.mark.parametrize(
    ("time", "seconds"),
    [("01:02:03,5", 3723.5), ("02:03.250", 123.25), ("1:02:03:040", 3723.04), ("0:00:07", 7)],
)
def test_a_cues_time_in_any_spelling(time, seconds):
    [cue] = read_script(f"7\n{time} --> {time}\nHi").subtitles.cues
    assert (cue.start_s, cue.text) == (pytest.approx(seconds), "Hi")
