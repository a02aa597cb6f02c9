"""Every part of Macaw agrees on which scripts put spaces between words."""

import pytest

from macaw.batch.lines import unbreakable_parts
from macaw.text.phrases import match_in_text
from macaw.text.spacing import join_texts, split_words

WORD_PAIRS = pytest.mark.parametrize(
    ("first", "second", "has_spaces"),
    [
        pytest.param("北京", "天气", False, id="Chinese"),
        pytest.param("𠮷", "𩸽", False, id="rare Han"),
        pytest.param("佐々", "カメラ", False, id="Japanese"),
        pytest.param("ภาษา", "ไทย", False, id="Thai"),
        pytest.param("서울", "날씨", True, id="Korean"),
        pytest.param("ㅋㅋ", "ㅎㅎ", True, id="Korean letters"),
        pytest.param("rain", "coat", True, id="English"),
    ],
)


@WORD_PAIRS
def test_segments_are_joined_as_the_script_does(first, second, has_spaces):
    assert (text := join_texts([first, "", second])) == first + " " * has_spaces + second
    assert len(split_words(text)) == (2 if has_spaces else len(text))


@WORD_PAIRS
def test_an_answer_needs_spaces_around_it_only_where_words_have_them(first, second, has_spaces):
    assert match_in_text(first + second, (second,)) == (None if has_spaces else second)


@pytest.mark.parametrize(
    ("text", "part_count"), [("北京天气", 4), ("カメラ", 3), ("ภาษาไทย", 4), ("서울날씨", 1)]
)
def test_a_line_may_break_inside_a_run_only_in_those_scripts(text, part_count):
    assert len(list(unbreakable_parts(text, 40))) == part_count
