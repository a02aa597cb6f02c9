"""Each example of the Python classes prints what its comments show."""

import re

import pytest

from macaw.vad import VADEventType
from tests.support.clips import PROJECT
from tests.support.markdown import code_blocks, names, read_page, table

PAGE = read_page("docs/python.md")


@pytest.mark.parametrize("code", code_blocks(PAGE, "python"), ids=lambda code: str(len(code)))
def test_an_example(code, capsys, monkeypatch):
    monkeypatch.chdir(PROJECT)
    exec(code, {})
    shown = re.findall(r"^print\(.*  # (.*)$", code, re.MULTILINE)
    assert capsys.readouterr().out.splitlines() == shown != []


def test_the_values_of_vad_events():
    listed = [(*names(row[0]), *names(row[1])) for row in table(PAGE, "`event_type`")]
    assert listed == [(f"VADEventType.{each.name}", each.value) for each in VADEventType]
