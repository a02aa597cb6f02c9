import re
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from macaw.batch.subtitles import SubtitleStyle, to_srt, to_vtt
from macaw.text.transcript import Segment
from macaw.text.words import Entity, Word
from tests.batch.test_formats import parse_cues

STORY = (
    "When the first frost came to the valley, the keeper of the lighthouse wrote to his sister in "
    "the city and asked for a coat. She sent it. It came in the spring with a note from the "
    "tailor, who had lost the address and found it again under a bolt of blue cloth."
)


def said(text, start_s=0.0, chars_per_s=15, speaker=None, language="en"):
    words = []
    for each in re.findall(r" [^ ]+" if " " in text.strip() else ".", f" {text}"):
        words.append(Word(each, start_s, start_s := start_s + len(each) / chars_per_s, 1))
    span_s = words[0].start_s, words[-1].end_s
    return Segment(*span_s, text, tuple(words), speaker=speaker, language=language)


def cues_of(*segments, **style):
    return parse_cues(to_srt(segments, SubtitleStyle(**style)))


def lines_of(*segments, **style):
    return [line for *_, lines in cues_of(*segments, **style) for line in lines]


@settings(max_examples=40)
@given(
    width=st.integers(10, 80),
    count=st.integers(1, 4),
    chars_per_s=st.integers(5, 30),
    speaker=st.sampled_from([None, "A"]),
)
def test_any_style_is_kept_and_every_cue_is_in_step(width, count, chars_per_s, speaker):
    segment = said(STORY, 5, chars_per_s, speaker)
    cues = cues_of(segment, max_line_width=width, max_line_count=count)
    starts_s = [word.start_s for word in segment.words for _ in word.text.strip()]
    shown = ""
    for start_ms, end_ms, lines in cues:
        assert len(lines) <= count
        assert max(map(len, lines)) <= width
        assert 0 < end_ms - start_ms <= 7000
        assert abs(start_ms / 1000 - starts_s[len(shown)]) < 0.25 or width < 15
        shown += "".join(lines).removeprefix("A:").replace(" ", "")
    assert shown == STORY.replace(" ", "")
    assert all(before[1] <= after[0] for before, after in pairwise(cues))


@pytest.mark.parametrize("width", range(32, 50, 3))
@pytest.mark.parametrize(
    ("language", "text", "clinging"),
    [
        ("en", STORY, "the of to his in and for a with from who under"),
        (
            "fr",
            "Le gardien du phare a écrit à sa sœur dans la ville pour lui demander un manteau "
            "de laine et des gants pour les longues nuits de la saison froide",
            "le du à sa dans la pour un de et des les",
        ),
    ],
    ids=["en", "fr"],
)
def test_no_line_ends_on_a_word_that_belongs_with_the_next(language, text, clinging, width):
    lines = lines_of(said(text, language=language), max_line_width=width)
    assert not {line.split()[-1].lower() for line in lines} & set(clinging.split())
    assert all(" " in line for line in lines)


def test_a_cue_stays_into_the_silence_until_it_can_be_read():
    hurried = said("This is said far too quickly to read.", 1, chars_per_s=40)
    assert cues_of(hurried)[0][:2] == (1000, 1000 + round(37_000 / 17))
    assert cues_of(hurried, max_chars_per_second=10)[0][:2] == (1000, 4700)
    assert parse_cues(to_srt([hurried], duration_s=2.5))[0][:2] == (760, 2500)


def test_brief_cues_last_a_second_with_a_gap_before_the_next():
    yes, why = said("Oh yes.", 1, speaker="A"), said("Why is that so?", 2, speaker="B")
    assert [cue[:2] for cue in cues_of(yes, why)] == [(920, 1920), (2000, 3067)]


def test_no_cue_spans_a_long_pause():
    assert lines_of(said("We waited"), said("all day.", 4)) == ["We waited", "all day."]


def test_speakers_are_named_in_every_cue_or_where_they_change():
    turns = said(STORY, speaker="Ann"), said("I see.", 20, speaker="Bo")
    labels = {
        mode: [
            re.match(r"(\w+: )?", lines[0])[0] for *_, lines in cues_of(*turns, speaker_labels=mode)
        ]
        for mode in ("every_cue", "changes")
    }
    assert set(labels["every_cue"][:-1]) == {"Ann: "}
    assert labels["changes"] == ["Ann: ", *[""] * (len(labels["changes"]) - 2), "Bo: "]
    assert to_vtt(turns, True, SubtitleStyle(speaker_labels="changes")).count("<v ") == 2


def test_a_speaker_is_named_again_after_an_interruption():
    turns = said(STORY, speaker="A"), said("Oh no.", 6, speaker="B")
    cues = cues_of(*turns, speaker_labels="changes")
    at = next(index for index, cue in enumerate(cues) if cue[2] == ["B: Oh no."])
    assert cues[at][:2] == (6000, 7000)
    assert cues[at + 1][2][0].startswith("A: ")
    assert all(len(line) <= 42 for *_, lines in cues for line in lines)


@pytest.mark.parametrize("speaker", [None, "Professor Lindqvist"])
@pytest.mark.parametrize(
    "value",
    [
        "4242 4242 4242 4242 4242 4242 4242 4242 4242",
        "maximiliana.featherstonehaugh@lab.example.org",
    ],
)
def test_a_value_that_is_wider_than_a_line_stays_in_one_cue(value, speaker):
    for count in range(12):
        words = [Word(" word", at / 3, (at + 1) / 3, 1) for at in range(count)]
        words.append(Word(f" {value}", 4, 13, 1, entity=Entity("digits", value, value)))
        words += [Word(" word", at / 3, (at + 1) / 3, 1) for at in range(39, 48)]
        cues = cues_of(Segment(0, 16, "", tuple(words), speaker=speaker))
        assert any(value.replace(" ", "") in "".join(cue[2]).replace(" ", "") for cue in cues)


@pytest.mark.parametrize(
    ("language", "words"),
    [
        ("ja", "私は 昨日 友達と 一緒に 東京の 新しい 図書館へ 行って 歴史の 本を 借りました"),
        ("zh", "我们 今天 下午 在 图书馆 讨论 经济 发展 和 环境 保护 之间 的 关系"),
    ],
)
def test_scripts_without_spaces_break_between_their_words(language, words):
    for width in range(14, 30, 2):
        lines = lines_of(said(words.replace(" ", ""), 0, 6, None, language), max_line_width=width)
        assert all(any(word in line for line in lines) for word in words.split()), lines


def test_a_segment_without_words_is_spread_over_its_time():
    cues = cues_of(Segment(10, 30, STORY, ()))
    assert (cues[0][0], cues[-1][1]) == (10_000, 30_000)
    assert " ".join(line for *_, lines in cues for line in lines) == STORY
