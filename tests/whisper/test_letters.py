from macaw_whisper.decoding.letters import LetterModel


def test_a_row_that_looks_like_a_name_gains_on_one_that_does_not(vocabulary):
    bonus = LetterModel(vocabulary.capitalised_words()).bonus
    assert bonus("DORIS") > bonus("DORIF") + 1
    assert bonus("FRED") > bonus("SRED") + 1
    assert bonus("") == 0 > bonus("XQZK") > -8
