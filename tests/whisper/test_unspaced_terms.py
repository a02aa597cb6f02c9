import pytest

from macaw_whisper.decoding.hot_words import TermTree


@pytest.mark.parametrize(
    ("term", "text", "is_found"),
    [
        ("北京", "我在北京工作", True),
        ("東京", "明日は東京に行きます", True),
        ("ไทย", "คนไทยมาก", True),
        ("서울", "서울 날씨", True),
        ("서울", "서울대학교", False),
    ],
)
def test_a_term_is_found_inside_a_run_only_in_a_script_without_spaces(
    vocabulary, term, text, is_found
):
    found = TermTree([term], vocabulary).find(vocabulary.encode(text))
    assert [each.term for each in found] == [term] * is_found
