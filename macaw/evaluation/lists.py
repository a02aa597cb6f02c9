"""The clips that a list names."""

import math
import os
import re
import unicodedata
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from macaw.errors import InvalidInputError, MacawError
from macaw.evaluation.clips import AUDIO_SUFFIXES, Clip, LeaveOut, name_key, read_saved_text, spread
from macaw.evaluation.tables import Row, read_rows
from macaw.text.languages import parse_language
from macaw.text.script.reader import plain

# Common Voice and LJ Speech keep the audio in a folder that their lists do not name.
_AUDIO_FOLDERS = ("clips", "wavs", "audio")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}\b|\d{4}-\d\d-\d\dT")
_SECONDS_PER_UNIT = {
    **dict.fromkeys(("", "s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 0.001),
    **dict.fromkeys(("min", "minutes"), 60.0),
}


def clips_in_list(
    path: Path, language_tag: str | None, limit: int | None, leave_out: LeaveOut
) -> list[Clip]:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".numbers"):
        raise InvalidInputError(f"{path}: save the sheet as CSV")
    text = read_saved_text(path, language_tag)
    try:
        rows = read_rows(text)
    except InvalidInputError as error:
        raise InvalidInputError(f"{path}: {error}") from None
    finder = _AudioFinder(path.parent)
    clips: dict[tuple[Path, float, float | None], Clip] = {}
    for row in spread(rows, limit):
        try:
            clip = _clip_of(row, finder)
            if clips.setdefault((clip.path, clip.start_s, clip.duration_s), clip) is not clip:
                raise InvalidInputError(f"repeats {clip.name}")
        except InvalidInputError as error:
            leave_out(f"{path.name}, line {row.line_number}", error.message)
    return list(clips.values())


class _AudioFinder:
    def __init__(self, folder: Path) -> None:
        self._folders = [folder, *(folder / name for name in _AUDIO_FOLDERS), Path()]
        self._listing = cache(self._list)

    def find(self, written: str) -> Path:
        """A list may come from another machine, whose full paths end as the files here lie."""
        named = PurePosixPath(written.replace("\\", "/"))
        is_full = named.is_absolute() or named.parts[0].endswith(":")
        tails = [Path(*named.parts[cut:]) for cut in range(1, len(named.parts)) if is_full]
        places = [folder / os.path.expanduser(named) for folder in self._folders]  # noqa: PTH111
        places += [folder / tail for tail in tails for folder in self._folders[:-1]]
        for place in places:
            if os.path.isfile(place):  # noqa: PTH113 (Path's raises on a name that is too long)
                return place
        for place in places:
            if found := self._listing(place.parent).get(name_key(place.name)):
                return found
        raise InvalidInputError(f"there is no file {written}")

    @staticmethod
    def _list(folder: Path) -> dict[str, Path]:
        """The audio in a folder, by its name with and without the suffix."""
        files = []
        with suppress(OSError, ValueError):
            files = [each for each in folder.iterdir() if each.suffix.lower() in AUDIO_SUFFIXES]
        return {name_key(name): each for each in sorted(files) for name in (each.stem, each.name)}


def _clip_of(row: Row, finder: _AudioFinder) -> Clip:
    values = row.values
    if row.problem:
        raise InvalidInputError(row.problem)
    if not values.get("audio", "").strip("./\\"):
        raise InvalidInputError("names no file under `audio`")
    if "text" not in values:
        raise InvalidInputError(f"has no `text` for {values['audio']}")
    name, start_s, duration_s = values["audio"], 0.0, None
    path = finder.find(name)
    # In a log of calls, `start` may be the date and time of the call.
    if any(values.get(kind) and not _DATE.match(values[kind]) for kind in ("offset", "end")):
        start_s, duration_s = _span(values)
        name += f" at {start_s:g} s"
    tag, unknown = values.get("language"), None
    try:
        tag = tag if parse_language(tag) else None
    except MacawError:  # A corpus has languages without a code here, which a model may yet know.
        tag, unknown = None, tag
    return Clip(name, path, plain(values["text"]), tag, start_s, duration_s, unknown, row.warning)


def _span(values: dict[str, str]) -> tuple[float, float]:
    """The start and the duration, in seconds."""
    start_s = _seconds(values.get("offset") or "0", "start")
    if not values.get("end"):
        duration = values.get("duration")
        return start_s, _seconds(duration, "duration") if duration else math.inf
    if (end_s := _seconds(values["end"], "end")) <= start_s:
        raise InvalidInputError(f"ends at {end_s:g} s, which is not after its start")
    return start_s, end_s - start_s


def _seconds(text: str, column: str) -> float:
    """From `62.5`, `62,5`, `1:02.5` or `62500 ms`."""
    text = unicodedata.normalize("NFKC", text[:100])
    if clock := re.fullmatch(r"(?:(\d{1,4}):)?(\d{1,4}):(\d\d(?:[.,]\d+)?)(?: [a-z:.]*)?", text):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    number, unit = re.split(r"(?<=\d)\s*+(?=[a-df-z])|$", text.lower(), maxsplit=1)
    # A separator of thousands is certain where it is a space, or a decimal mark follows it.
    number = re.sub(r"(?<=\d)(?: (?=\d{3})|,(?=[\d,]+\.)|\.(?=[\d.]+,))", "", number)
    scale = _SECONDS_PER_UNIT.get(unit.removeprefix("in "), math.nan)
    if scale < 1 and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", number):
        raise InvalidInputError(f"the {column} is {text!r}: write it without a thousands separator")
    with suppress(ValueError):
        if 0 <= (seconds := float(number.replace(",", ".")) * scale) < 1e9:
            return seconds
    raise InvalidInputError(f"the {column} must be a number of seconds, not {text[:40]!r}")
