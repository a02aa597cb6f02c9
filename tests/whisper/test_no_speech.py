import pytest

from macaw_whisper.no_speech import Evidence, judge

WORD = Evidence("Yeah.", -1.2, -1.6, 0.75, 0.15, 0.01, is_brief=True, is_doubtful=False)


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({}, "speech"),
        ({"annotation_probability": 0.5}, "noise"),
        ({"annotation_probability": 0.5, "word_logprob": -0.3}, "speech"),
        ({"annotation_probability": 0.6, "no_speech_probability": 0}, "noise"),
        ({"annotation_probability": 0.3}, "speech"),
        ({"annotation_probability": 0.3, "nynorsk_share": 0.1}, "noise"),
        ({"annotation_probability": 0.3, "word_logprob": -3.5}, "noise"),
        ({"text": "You"}, "speech"),
        ({"text": "You", "annotation_probability": 0.3}, "unclear"),
        ({"text": "Thanks for watching!"}, "unclear"),
        (
            {"annotation_probability": 0.45, "no_speech_probability": 0.55, "is_brief": False},
            "speech",
        ),
    ],
)
def test_an_unsure_word_is_noise_where_whisper_would_rather_annotate_it(changes, verdict):
    assert judge(WORD._replace(**changes)) == verdict
