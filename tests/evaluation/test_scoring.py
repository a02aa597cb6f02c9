import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from macaw.evaluation.missed import MissedWord, missed_words, written_forms
from macaw.evaluation.normalising import tokens
from macaw.evaluation.scoring import AlignedTokens, Score, error_rate_percent, score
from macaw.evaluation.uncertainty import gap_interval, rate_interval


@pytest.mark.parametrize(
    ("language", "spellings"),
    [
        (
            "en",
            [
                "four one five oh two oh oh one zero zero",
                "4150200100",
                "415-020-0100",
                "415.020.0100",
                "(415) 020 0100",
                "4, 1, 5, 0, 2, 0, 0, 1, 0, 0.",
                "four fifteen, 02 001 double zero",
            ],
        ),
        ("en", ["zero zero seven", "007", "0-0-7", "double oh seven"]),
        ("en", ["twelve thousand dollars", "$12,000", "$12000.00", "12,000 dollars"]),
        ("en", ["nine oh five", "9:05", "9.05"]),
        ("en", ["at nine", "at 9:00"]),
        ("en", ["three forty five pm", "3.45pm", "3:45 pm.", "345 PM"]),
        ("en", ["one point five", "1.5", "one and a half", "1.5."]),
        ("en", ["five point zero", "5.0"]),
        ("en", ["two dollars fifty", "two dollars and fifty cents", "$2.50"]),
        ("en", ["five eight eight", "5.8.8", "5, 8, 8", "5. 8. 8."]),
        ("de", ["eins Komma fünf", "1,5", "1.5"]),
        ("zh", ["一点五", "1.5"]),
        ("zh", ["1\uff0c5号", "15号"]),
        ("en", ["the twenty first", "The 21st."]),
        ("en", ["five percent", "5%"]),
        (
            "en",
            ["I don't know the colour", "i don\u2019t know the color", "I do not know the color"],
        ),
        ("en", ["all right okay", "Alright, OK.", "Uhm, alright [noise] umm, O.K."]),
        ("de", ["zwölftausend Häuser", "12.000 Ha\u0308user", "12 000 häuser!"]),
        ("fr", ["dix-sept l\u2019été", "17 l'été"]),
        ("tr", ["İstanbul IŞIK", "istanbul \u0131ş\u0131k"]),
        ("hi", ["\u0967\u0968 किताबें।", "12 किताबें"]),
        ("zh", ["我有二十五个 iPhone", "我有25个iphone。"]),
        ("ja", ["カメラ \uff13台", "ｶﾒﾗ、3台。"]),
    ],
)
def test_ways_to_write_the_same_speech_are_no_errors(language, spellings):
    assert len({tuple(tokens(text, language)) for text in spellings}) == 1


@pytest.mark.parametrize(
    ("language", "reference", "transcript", "errors", "length"),
    [
        ("en", "415 020 0100", "415-020-0190", 1, 10),
        ("en", "007", "7", 2, 3),
        ("en", "forty dollars", "40", 1, 2),
        ("en", "take 1.5 mg", "take 15 mg", 1, 4),
        ("en", "5.0", "50", 1, 2),
        ("en", "$2.50", "$250", 2, 3),
        ("en", "2.25%", "225%", 1, 3),
        ("en", "2.5%", "25%", 1, 2),
        ("fr", "1,5 litre", "15 litre", 1, 3),
        ("en", "a red car", "", 3, 3),
        ("en", "", "thank you", 2, 0),
        ("zh", "今天天气很好", "今天天汽很好", 1, 6),
        ("zh", "打开 New York 地图", "打开new work地图", 1, 6),
        ("ja", "きょうは 晴れ", "きょうは腫れ", 1, 6),
        ("th", "ไม่ใช่", "ไม้ ใช่", 1, 6),
        ("ko", "오늘 날씨가 좋다", "오늘 날씨는 좋다", 1, 3),
        ("hi", "किताब लाओ", "कातिब लाओ", 1, 2),
        (None, "今天 ok", "今天", 1, 3),
    ],
)
def test_errors_are_counted_by_word_digit_or_character(
    language, reference, transcript, errors, length
):
    scored = score(reference, transcript, language)
    assert (scored.error_count, len(scored.said)) == (errors, length)


def test_a_long_clip_weighs_more():
    assert error_rate_percent([("a b c", "a b c", "en"), ("d", "e", "en")]) == 25


NUMBER_WORDS = "oh one twenty hundred million point double and a half dollars cents minus first"
PIECES = st.sampled_from(
    [*NUMBER_WORDS.split(), *["0", "07", "1.5", "$", "%", ".", ",", "(", ")", "万", "²", "٣"]]
)
TEXTS = st.lists(PIECES | st.text(max_size=3), max_size=10).map(" ".join)


@given(TEXTS, TEXTS, st.sampled_from(["en", "en", "de", "fr", "zh", None]))
def test_any_two_texts_align(reference, transcript, language):
    scored = score(reference, transcript, language)
    assert scored.said == tokens(reference, language)
    assert [t for each in scored.alignment for t in each.heard] == tokens(transcript, language)
    assert sum(scored.errors_by_position) == scored.error_count


def test_a_model_that_loops_on_a_digit_is_scored():
    assert score("7", "7" * 5000, "en").inserted == 4999


def with_errors(count, length=20):
    alignment = AlignedTokens(["a"] * count, []), AlignedTokens(*[["b"] * (length - count)] * 2)
    return Score(alignment, 0, count, 0)


def test_intervals_hold_the_truth_about_as_often_as_they_say():
    """Clips differ in how hard they are, and the two models are equally good."""
    rng, covered, false_alarms = np.random.default_rng(0), 0, 0
    for _ in range(200):
        hardness = rng.beta(1, 9, 25)
        one, other = ([*map(with_errors, rng.binomial(20, hardness).tolist())] for _ in range(2))
        rate, gap = rate_interval(one), gap_interval(one, other, 1)
        covered += rate.low <= 10 <= rate.high
        false_alarms += not gap.low <= 0 <= gap.high
    assert 182 <= covered <= 198
    assert false_alarms <= 14


def test_a_small_steady_gap_shows_though_the_intervals_overlap():
    better = [with_errors(count) for count in [0, 1, 2, 12] * 5]
    worse = [with_errors(each.error_count + 1) for each in better]
    assert rate_interval(worse).low < rate_interval(better).high
    assert 0 < gap_interval(worse, better, 3).low < gap_interval(worse, better, 1).low < 5


def test_little_audio_gives_no_certainty():
    flawless = [with_errors(0)] * 3
    assert rate_interval(flawless).high > 10
    assert gap_interval([with_errors(1)] * 3, flawless, 1).low < 0
    assert rate_interval(flawless[:1]) is None
    assert rate_interval([with_errors(0, 1000)]).high < 1


def missed(language, *pairs):
    spellings = written_forms((reference, language) for reference, _ in pairs)
    return missed_words([score(*pair, language) for pair in pairs], spellings)


def test_missed_words_keep_their_spelling_and_leave_out_what_is_mostly_right():
    assert missed(
        "en",
        ("Ask Zoë for the 5 in the box", "ask so for the 9 in a box"),
        ("Colour is the thing, Zoë, I'd say", "collar is the thing so I say"),
    ) == [MissedWord("Zoë", 2, 2, "so"), MissedWord("Colour", 1, 1, "collar")]


def test_without_spaces_a_run_of_missed_characters_is_a_word():
    assert missed("zh", ("我去杭州玩", "我去航周玩")) == [MissedWord("杭州", 1, 1, "航周")]
