import pytest

from tests.support.text import written


@pytest.mark.parametrize(
    ("script", "said", "text"),
    [("Hant", "头发和發展", "頭髮和發展"), ("Hans", "頭髮和发展", "头发和发展")],
)
def test_chinese_gets_the_script_that_was_asked_for(script, said, text):
    (word,) = written(said, "zh", script=script).words
    assert (word.text, word.start_s, word.end_s) == (f" {text}", 0, 0.1)
