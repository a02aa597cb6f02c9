import pytest

from macaw_whisper.noise import Evidence, Verdict, judge

WORD = Evidence("Yeah.", -1.2, -1.6, 0.75, 0.15, 0.01, is_brief=True, is_doubtful=False)


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({}, Verdict.SPEECH),
        ({"annotation_probability": 0.5}, Verdict.NOISE),
        ({"annotation_probability": 0.5, "word_logprob": -0.3}, Verdict.SPEECH),
        ({"annotation_probability": 0.6, "no_speech_probability": 0}, Verdict.NOISE),
        ({"annotation_probability": 0.3}, Verdict.SPEECH),
        ({"annotation_probability": 0.3, "nynorsk_share": 0.1}, Verdict.NOISE),
        ({"annotation_probability": 0.3, "word_logprob": -3.5}, Verdict.NOISE),
        ({"text": "You"}, Verdict.SPEECH),
        ({"text": "You", "annotation_probability": 0.3}, Verdict.UNCLEAR),
        ({"text": "Thanks for watching!"}, Verdict.UNCLEAR),
        (
            {"annotation_probability": 0.45, "no_speech_probability": 0.55, "is_brief": False},
            Verdict.SPEECH,
        ),
    ],
)
def test_an_unsure_word_is_noise_where_whisper_would_rather_annotate_it(changes, verdict):
    assert judge(WORD._replace(**changes)) is verdict
