import pytest

from macaw.errors import InvalidInputError
from macaw.text import chinese
from macaw.text.options import TextOptions, parse_replace
from macaw.text.stages import check_languages
from tests.support.text import written


@pytest.mark.parametrize(
    ("replace", "said", "text"),
    [
        ({"ma caw": "Macaw", "ma": "x"}, "Ma caw's ma, madam", "Macaw's x, madam"),
        ({"US": "USA"}, "Tell us, US.", "Tell us, USA."),
        ({"can": "may"}, "I can, can\u2019t I?", "I may, can\u2019t I?"),
        ({"um": ""}, "Um, well, um, yes um.", "well, yes."),
        ({"a.*": "x", "c++": r"\1 $0"}, "a dog, c++", r"a dog, \1 $0"),
        ({"a": "b", "b": "c"}, "a b", "b c"),
        ({"北京": "上海"}, "我在北京。", "我在上海。"),
    ],
)
def test_phrases_are_whole_words_and_plain_text(replace, said, text):
    assert written(said, replace=parse_replace(replace)).text == text


def test_new_words_share_the_time_of_the_old():
    words = written("so asap now", replace={"asap": "at once"}).words
    assert [word.text for word in words] == [" so", " at", " once", " now"]
    assert (words[1].start_s, words[1].end_s, words[2].end_s) == (0.1, words[2].start_s, 0.2)


@pytest.mark.parametrize(
    "value", [["a"], {"a": 1}, {"?": "a"}, {"a" * 201: ""}, {f"w{n}": "" for n in range(1001)}]
)
def test_a_bad_list_is_refused(value):
    with pytest.raises(InvalidInputError) as caught:
        parse_replace(value)
    assert caught.value.param == "replace"


def test_swear_words_are_masked_in_text_and_tokens():
    transcript = written("Shit, assess Scunthorpe.", profanity_filter=True)
    assert (transcript.text, len(transcript.tokens)) == ("****, assess Scunthorpe.", 2)
    (notice,) = written("merde", "fr", profanity_filter=True).warnings
    assert notice.code == "profanity_not_filtered"


def test_without_opencc_a_script_is_a_hint_and_says_so(monkeypatch):
    monkeypatch.setattr(chinese, "can_convert", lambda: False)
    assert written("头发", "zh", script="Hant").text == "头发"
    assert check_languages(TextOptions(script="Hant"), ["zh"])[0].code == "script_not_converted"
