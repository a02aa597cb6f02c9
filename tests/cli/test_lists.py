from pathlib import Path

import pytest

from macaw.cli.expected import gather_expected
from macaw.cli.options import gather_hot_words
from macaw.errors import MacawError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "Zoë\nNew York\nR2-D2",
        "\r\n Zoë \r\n\r\nNew\u00a0 York\r\nZoë\r\nR2-D2\r\n",
        "# Names, 2026\nZoë, New York,R2-D2,\n",
        'sep=;\n"Zoë";"New York";;\nR2-D2\t\n',
        '["Zoë", "New York", "R2-D2"]',
        "Zoë\n\x1b[1;32mNew York\x1b[0m\nR2-D2",
    ],
)
def test_a_list_is_read_however_it_was_saved(text, encoding):
    Path("terms.txt").write_bytes(text.encode(encoding))
    assert gather_hot_words(["Macaw"], [Path("terms.txt")]) == ("Macaw", "Zoë", "New York", "R2-D2")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b" \n", "no words"),
        (b'["a", ', "JSON"),
        (b"\0\0\0\1", "not a text file"),
        (b"Sonos\nKitchen lamp\0\n", "not a text file"),
        (b"\n".join(b"w%d" % number for number in range(10_001)), "the limit is 10,000"),
    ],
    ids=range(5),
)
def test_a_file_that_is_no_list_is_refused(data, cause):
    Path("terms.txt").write_bytes(data)
    with pytest.raises(MacawError, match=cause):
        gather_hot_words(None, [Path("terms.txt")])


@pytest.mark.parametrize("terms", [("Кухня", "Спальня"), ("客厅的灯", "厨房"), ("रसोई", "बत्ती")])
def test_utf_16_without_a_mark_is_read_in_other_scripts_too(terms):
    Path("terms.txt").write_bytes("\n".join(terms).encode("utf-16-le"))
    assert gather_hot_words(None, [Path("terms.txt")]) == terms


def test_answers_are_phrases_or_digits():
    assert gather_expected(["DIGITS"]) == "digits"
    assert gather_expected(['"yes, please", no', "digits"]) == ("yes, please", "no", "digits")
