"""The rows of a list of recordings: JSON Lines, or a table from a spreadsheet or a corpus."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from macaw.errors import InvalidInputError
from macaw.evaluation.clips import AUDIO_SUFFIXES

# Where a list has several columns of one kind, the earlier name here wins.
_NAMES = {
    "audio": "audiofilepath audiopath audiofile audiofilename audio path filepath wavfilename "
    "filename file wav recording clip",
    "text": "text sentence transcript transcription reference groundtruth normalizedtext",
    "language": "language lang locale sourcelang",
    "offset": "offset start starttime begin begintime",
    "end": "end endtime stop stoptime",
    "duration": "duration",
}
_TIME_KINDS = ("offset", "end", "duration")
_UNIT = re.compile(
    r"[\[(]\s*([^\[\]()]*)[\])]|(?:[\W_]|(?<=[a-z])(?=[A-Z]))"
    r"(?:in[ _])?((?i:ms|msec|millis|milliseconds|s|secs?|seconds|samples?|frames?))\s*$"
)
_DELIMITERS = "\t;,|"
_HEAD_CHARS = 1 << 16
_HEAD_ROWS = 30
_SCALARS = (str, int, float)

_Line = tuple[int, list[str]]


class Row(NamedTuple):
    line_number: int
    values: dict[str, str]
    """By kind: `audio`, `text`, `language`, `offset`, `end` and `duration`.

    A time is followed by the unit that its column names, if any.
    """
    problem: str | None = None
    warning: str | None = None


class _Unlocated(str):
    """A JSON error finds its line by counting from the start, which is quadratic for many."""

    def count(self, *_: object) -> int:
        return 0


def read_rows(text: str) -> list[Row]:
    """Raises `InvalidInputError` if the columns cannot be told."""
    if not text.strip():
        raise InvalidInputError("is empty")
    if re.match(r"\s*(?:(?:#|//|```).*\s+)*(?:\[\s*)?\{", text):
        return list(_json_rows(text))
    head = text[:_HEAD_CHARS]
    delimiter = max(_DELIMITERS, key=lambda each: _likeness(_split(head, each)[:_HEAD_ROWS]))
    lines = _split(text, delimiter)
    first, columns, width = _layout(lines[:_HEAD_ROWS])
    header = lines[first - 1][1] if first else []
    return [
        _table_row(number, cells, header, columns, width, delimiter)
        for number, cells in lines[first:]
        if cells != header  # Lists that were joined repeat it.
    ]


def _columns(names: list[str]) -> dict[str, int]:
    keys = [re.sub(r"[\W_]", "", _UNIT.sub("", name).lower()) for name in names]
    return {
        kind: keys.index(found[0])
        for kind, known in _NAMES.items()
        if (found := [name for name in known.split() if name in keys])
    }


def _json_rows(text: str) -> Iterator[Row]:
    """Objects one after another, however they are laid out, or in an array."""
    decoder, start, number = json.JSONDecoder(strict=False), 0, 1
    between = re.compile(r"(?:[\s,\[\]]+|(?:#|//|```).*)*+")
    text, position = _Unlocated(text), 0
    while (skipped := between.match(text, position)) and skipped.end() < len(text):
        number += text[start : skipped.end()].count("\n")
        start = skipped.end()
        try:
            entry, position = decoder.raw_decode(text, start)
        except (ValueError, RecursionError):
            entry, position = None, text.find("\n", start) % (len(text) + 1)
        if not isinstance(entry, dict):
            yield Row(number, {}, "is not a JSON object")
            continue
        names, values = list(entry), list(entry.values())
        columns = _columns(names)
        found = {kind: values[index] for kind, index in columns.items()}
        if isinstance(found.get("audio"), dict):  # As Hugging Face's data sets write it.
            found["audio"] = found["audio"].get("path")
        texts = {kind: str(value) for kind, value in found.items() if type(value) in _SCALARS}
        yield Row(number, _with_units(texts, names, columns))


def _with_units(texts: dict[str, str], names: list[str], columns: dict[str, int]) -> dict[str, str]:
    values = {kind: text.strip() for kind, text in texts.items()}
    for kind in _TIME_KINDS:
        if values.get(kind, "")[-1:].isdecimal() and (unit := _UNIT.search(names[columns[kind]])):
            values[kind] += f" {unit[1] or unit[2] or ''}"
    return values


def _split(text: str, delimiter: str) -> list[_Line]:
    """The rows that are not empty, with the number of the line on which each starts."""
    plain = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    # Common Voice quotes nothing, and its sentences may open a quote that they never close.
    if delimiter in "\t|" and len({line.count(delimiter) for _, line in plain}) == 1:
        rows = [(n, list(map(_unquoted, line.split(delimiter)))) for n, line in plain]
    else:
        rows = list(_quoted_rows(text, delimiter))
    return [
        (number, cells)
        for number, cells in rows
        if "".join(cells).strip() and not re.match(r"# |sep=.?$|```", cells[0])
    ]


def _quoted_rows(text: str, delimiter: str) -> Iterator[_Line]:
    """A quote that is never closed spoils only its own line."""
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    lines, index = list(io.StringIO(text)), 0
    while index < len(lines):
        rest = (lines[at] for at in range(index, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            cells, line_count = next(reader), reader.line_num
        except csv.Error:
            line_count = 0
        # A stray quote further down closes this one, and the rows between would become its text.
        further = lines[index + 1 : index + line_count]
        if not line_count or any(
            _is_row(line.split(delimiter), lines[index].split(delimiter)) for line in further
        ):
            cells, line_count = list(map(_unquoted, lines[index].split(delimiter))), 1
        yield index + 1, cells
        index += line_count


def _is_row(cells: list[str], above: list[str]) -> bool:
    """Whether a line names a recording: by its suffix, or by an id like that of the line above."""
    ids = {re.sub(r"\d+", "0", each[0]) for each in (cells, above)}
    has_like_id = len(ids) == 1 and "0" in ids.pop()
    return len(cells) > 1 and (has_like_id or bool(_audio_cells([c.strip('"\n') for c in cells])))


def _unquoted(cell: str) -> str:
    quoted = re.fullmatch(r'\s*"((?:[^"]|"")*)"\s*', cell)
    return quoted[1].replace('""', '"') if quoted else cell.rstrip("\n")


def _audio_cells(cells: list[str]) -> list[int]:
    return [at for at, cell in enumerate(cells) if cell.strip().lower().endswith(AUDIO_SUFFIXES)]


def _is_header(cells: list[str]) -> bool:
    return _columns(cells).keys() >= {"audio", "text"}


def _likeness(lines: list[_Line]) -> tuple[bool, int]:
    """How much a split looks like a list of recordings."""
    rows = [cells for _, cells in lines if len(cells) > 1]
    return any(map(_is_header, rows)), sum(bool(_audio_cells(cells)) for cells in rows)


def _layout(lines: list[_Line]) -> tuple[int, dict[str, int], int]:
    """Where the data starts, which column is which, and how many there are."""
    rows = [cells for _, cells in lines]
    first = next(
        (at for at, cells in enumerate(rows) if len(cells) > 1 and _audio_cells(cells)), -1
    )
    for at, cells in enumerate(rows if first < 0 else rows[:first]):
        if _is_header(cells):
            return at + 1, _columns(cells), len(cells)
    if first >= 0:
        data, header = rows[first:], rows[first - 1] if first else []
        audio = Counter(at for cells in data for at in _audio_cells(cells)).most_common(1)[0][0]
        width = len(header) if len(header) > 1 else min(len(c) for c in data if len(c) > 1)
        columns = _columns(header) | {"audio": audio}
        wordy = [
            at
            for at in range(width)
            if at not in columns.values()
            and any(re.search(r"[^\W\d]", "".join(cells[at : at + 1])) for cells in data)
        ]
        # Beside other columns, one of single words may as well hold speakers or ids.
        is_plain = len(wordy) == 1 and (
            width == 2 or any(" " in "".join(cells[wordy[0] :][:1]).strip() for cells in data)
        )
        if "text" in columns or is_plain:
            return first, {"text": wordy[0] if wordy else 0} | columns, width
    raise InvalidInputError(
        "cannot tell which column names the audio and which holds the text: "
        "head them `audio` and `text`"
    )


def _table_row(
    number: int,
    cells: list[str],
    header: list[str],
    columns: dict[str, int],
    width: int,
    delimiter: str,
) -> Row:
    if "".join(cells[width:]).strip():
        if columns["text"] != width - 1:
            problem = f"has more cells than the header: put a text with {delimiter!r} in quotes"
            return Row(number, {}, problem)
        cells = [*cells[: width - 1], f"{delimiter} ".join(cells[width - 1 :])]
    texts = {kind: cells[at] for kind, at in columns.items() if at < len(cells)}
    text = texts.get("text", "").strip()
    # Tables with tabs quote nothing, so there it is only a character.
    is_stray = delimiter in ",;" and text.count('"') % 2 and '"' in (text[0], text[-1])
    warning = f"line {number} has a stray double quote; check its text" if is_stray else None
    return Row(number, _with_units(texts, header, columns), warning=warning)
