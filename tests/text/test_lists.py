import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from macaw.errors import MacawError, TooLargeError
from macaw.text import lists
from macaw.text.files import read_list
from macaw.text.lists import MAX_ENTRIES, UPLOAD_SEPARATORS, split_list
from tests.support.saved_lists import OLDER_ENCODINGS, READ, REFUSED


@pytest.fixture
def read(tmp_path):
    def read(data, language_tag=None):
        (tmp_path / "terms.txt").write_bytes(data)
        return read_list(tmp_path / "terms.txt", language_tag=language_tag)

    return read


@pytest.mark.parametrize(("data", "terms"), READ)
def test_a_file_gives_its_terms_and_nothing_else(read, data, terms):
    assert read(data) == terms


@pytest.mark.parametrize(("data", "cause"), REFUSED)
def test_what_cannot_be_read_is_refused_with_the_cause(read, data, cause):
    with pytest.raises(MacawError, match=rf"terms\.txt.*{cause}"):
        read(data)


@pytest.mark.parametrize(("term", "encoding", "language_tag"), OLDER_ENCODINGS)
def test_the_language_tells_an_older_encoding(read, term, encoding, language_tag):
    assert read(f"Macaw\n{term}".encode(encoding), language_tag) == ["Macaw", term]
    assert read(f"Zoë\n{term}\n".encode() + term.encode(encoding), language_tag)[0] == "Zoë"


def test_western_terms_are_not_taken_for_the_script_of_the_language(read):
    assert read("Citroën".encode("cp1252"), "ru") == ["Citroën"]


def test_each_input_has_its_own_separators_and_all_have_quotes():
    text = 'a;b, "Smith, John"\n"5"" nail"\uff0cc\td'
    assert split_list(text, "x") == ["a", "b", "Smith, John", '5" nail', "c", "d"]
    assert split_list(text, "x", UPLOAD_SEPARATORS) == ["a;b", "Smith, John", '5" nail', "c d"]
    assert split_list("[laughs], [sighs]", "x") == ["[laughs]", "[sighs]"]


@pytest.mark.parametrize("write", [",".join, json.dumps])
def test_entries_are_counted_before_any_is_tidied(monkeypatch, write):
    assert len(split_list(write(["a"] * MAX_ENTRIES), "hot_words")) == MAX_ENTRIES
    monkeypatch.setattr(lists, "_tidy", None)
    with pytest.raises(TooLargeError, match="hot_words has over 25,000 entries"):
        split_list(write(["a"] * (MAX_ENTRIES + 2)), "hot_words")


def test_a_file_may_hold_any_number_of_doubles(read):
    assert set(read(b"a\n" * 2 * MAX_ENTRIES)) == {"a"}


@given(st.lists(st.text('ab ,;"-[1.', min_size=1).map(str.strip).filter(bool), min_size=1))
def test_any_terms_come_back_whole_from_quotes(terms):
    quoted = ('"' + term.replace('"', '""') + '"' for term in terms)
    assert split_list(", ".join(quoted), "x") == terms


@pytest.mark.parametrize(
    "marks", [("- ", "- "), ("\u2022", "\u2022"), ("1. ", "2. "), ("1) ", "2) ")]
)
def test_an_entry_in_quotes_may_follow_a_bullet_or_a_number(marks):
    text = '{}"Smith, John"\n{}Macaw'.format(*marks)
    assert split_list(text, "terms") == ["Smith, John", "Macaw"]
