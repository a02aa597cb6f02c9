import json

import pytest

from macaw_whisper import WhisperEngine


def test_the_languages_are_those_of_the_vocabulary(model_folder, vocabulary):
    assert set(WhisperEngine.languages(model_folder)) == set(vocabulary.languages)


@pytest.mark.parametrize(
    ("tokens", "count"),
    [(range(50259, 50359), 100), (range(50258, 50357), 1), ([], 99), (None, 99)],
    ids=["large-v3", "English only", "none listed", "not prepared"],
)
def test_cantonese_is_offered_only_by_a_model_that_has_it(tmp_path, tokens, count):
    if tokens is not None:
        (tmp_path / "config.json").write_text(json.dumps({"lang_ids": list(tokens)}))
    languages = WhisperEngine.languages(tmp_path)
    assert (len(languages), "yue" in languages, "en" in languages) == (count, count == 100, True)
