import psutil
import pytest

from macaw.text import chinese
from tests.support.server import scripted_server
from tests.support.text import written


@pytest.mark.parametrize(
    ("script", "said", "text"),
    [("Hant", "头发和發展", "頭髮和發展"), ("Hans", "頭髮和发展", "头发和发展")],
)
def test_chinese_gets_the_script_that_was_asked_for(script, said, text):
    (word,) = written(said, "zh", script=script).words
    assert (word.text, word.start_s, word.end_s) == (f" {text}", 0, 0.1)


def test_no_call_waits_for_a_dictionary_to_load(tmp_path, monkeypatch):
    with scripted_server(tmp_path) as server:
        mapped = psutil.Process(server.process.pid).memory_maps()
    assert any("opencc" in each.path for each in mapped)
    chinese.load_dictionaries()
    monkeypatch.delattr("opencc.OpenCC")
    for script, region in (("Hans", None), ("Hant", "HK"), ("Hant", "TW")):
        assert chinese.find_other_script("头髮", script, region)
