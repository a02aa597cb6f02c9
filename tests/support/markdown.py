"""Reads tables and code out of the manual."""

import re

from tests.support.clips import PROJECT

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").rglob("*.md"))]


def read_page(name):
    return (PROJECT / name).read_text(encoding="utf-8")


def table(text, first_heading):
    """The rows, as lists of cells, of the table whose first column has that heading."""
    body = re.search(rf"^\| {first_heading} \|.*\n.*\n((?:\|.*\n)+)", text, re.MULTILINE)[1]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in body.splitlines()]


def names(cell):
    return re.findall(r"`([^`]+)`", cell)


def code_blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
