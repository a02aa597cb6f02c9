import numpy as np
import pytest

from macaw.engine import SAMPLE_RATE, Pass, Request, Result, Word
from macaw.recognition.long_numbers import recount
from macaw.recognition.recovery import Recovery
from macaw.text.spacing import split_words

TIME_S = np.arange(8 * SAMPLE_RATE) / SAMPLE_RATE
FOUR_GROUPS = Request((np.sin(2000 * TIME_S) * (TIME_S % 2 < 1.7)).astype("float32"))
CARD = ["4111", "One, one, one, one.", "1 1 1 1", "1111"]


@pytest.mark.parametrize(
    ("heard", "groups", "written"),
    [
        ("4111 1111 1111 111111.", CARD, "4111 1111 1111 1111."),
        ("4111-1111-1111-1111.", CARD, "4111-1111-1111-1111."),
        ("4111 1111 1111 111", ["5111", *CARD[1:]], "4111 1111 1111 1111"),
        ("4111 1111 1111 1111", [*CARD[:3], "11 9 11"], "4111 1111 1111 1111"),
        ("4111 1111 1111 111", [*CARD[:3], "Bye."], "4111 1111 1111 111"),
        ("$1,000,000", [], "$1,000,000"),
    ],
    ids=["too many", "right", "too few", "a stray digit", "no digits", "an amount"],
)
def test_groups_correct_only_the_count_of_a_repeat(heard, groups, written):
    left = list(groups)
    recovery = Recovery(lambda _: Pass(Result(left.pop(0))), [], FOUR_GROUPS.duration_s)
    words = tuple(Word(text, 0, 8, 0.9) for text in split_words(heard))
    result = recount(recovery, FOUR_GROUPS, Pass(Result(heard, words=words))).result
    assert (result.text, left) == (written, [])
    assert "".join(word.text for word in result.words).strip() == written
