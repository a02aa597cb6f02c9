import numpy as np
import pytest

from macaw.engine import SAMPLE_RATE, Token
from macaw_whisper.long_numbers import recounted
from macaw_whisper.sound import Sound
from macaw_whisper.words import TimedToken

TIME_S = np.arange(8 * SAMPLE_RATE) / SAMPLE_RATE
FOUR_GROUPS = Sound((np.sin(2000 * TIME_S) * (TIME_S % 2 < 1.5)).astype("float32"))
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
def test_groups_correct_only_the_count_of_a_repeat(vocabulary, heard, groups, written):
    tokens = [Token(id_, vocabulary.utf8(id_), -0.1) for id_ in vocabulary.encode(heard)]
    timed = [TimedToken(token, 0, 8) for token in tokens]
    result = recounted(
        timed, FOUR_GROUPS, lambda _, end_s: groups[round(end_s / 2) - 1], vocabulary
    )
    assert vocabulary.decode(each.token.id for each in result).strip() == written
