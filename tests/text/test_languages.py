import pytest

from macaw.errors import InvalidInputError
from macaw.text.languages import language_name, parse_language, parse_script


@pytest.mark.parametrize(
    ("text", "code"),
    [
        *[(text, None) for text in (None, "", " ", "auto", "AUTO")],
        *[(text, "en") for text in ("en", "EN", "en-US", "en_GB", " English ")],
        ("zh-Hant-TW", "zh"),
        ("nb-NO", "no"),
        ("haitian creole", "ht"),
    ],
)
def test_languages_as_clients_write_them(text, code):
    assert parse_language(text) == code


@pytest.mark.parametrize("text", ["xx", "-", "en\nfr", "x" * 10_000], ids=range(4))
def test_an_unknown_language_is_one_short_line(text):
    with pytest.raises(InvalidInputError, match=r"^unknown language .{1,120}$"):
        parse_language(text)


def test_names_are_those_that_openai_gives():
    assert [language_name(code) for code in ("en", "yue")] == ["english", "cantonese"]


@pytest.mark.parametrize(
    ("tag", "script"),
    [
        ("zh-TW", "Hant"),
        ("zh_CN", "Hans"),
        ("zh-Hans-HK", "Hans"),
        ("sr-Latn-RS", "Latn"),
        ("zh", None),
        ("en-HK", None),
        (None, None),
    ],
)
def test_a_tag_names_a_script_outright_or_by_its_region(tag, script):
    assert parse_script(tag) == script
