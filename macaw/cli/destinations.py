"""Where `macaw transcribe` puts each result, and in which format."""

import json
import os
import sys
from collections import Counter
from enum import StrEnum
from pathlib import Path

from macaw.cli.files import STDIN
from macaw.errors import InvalidInputError
from macaw.text.lines import one_line


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"
    SRT = "srt"
    VTT = "vtt"
    VERBOSE_JSON = "verbose_json"
    DIARIZED_JSON = "diarized_json"

    @property
    def suffix(self) -> str:
        return ".txt" if self is Format.TEXT else "." + self.rpartition("_")[2]


def names_folder(output: str | None, source_count: int) -> bool:
    if output is None or output == "-":
        return False
    return source_count > 1 or output.endswith(("/", os.sep)) or Path(output).is_dir()


class Destinations:
    """Refuses a plan that cannot work before any time is spent on it."""

    def __init__(
        self,
        sources: list[Path],
        output: str | None,
        format: Format | None,
        default: Format = Format.TEXT,
    ) -> None:
        self._is_one_of_many = len(sources) > 1
        self._paths: dict[Path, Path] = {}
        self.format = format or default
        if output is None or output == "-":
            return
        path = Path(output)
        if names_folder(output, len(sources)):
            if path.suffix in {kind.suffix for kind in Format} and not path.is_dir():
                raise InvalidInputError(f"--output {path}: name a folder, for a result a file")
            self._paths = paths_in(path, sources, self.format.suffix)
        else:
            named = (kind for kind in Format if kind.suffix == path.suffix.lower())
            self.format = format or next(named, default)
            self._paths = {sources[0]: path}
        self.refuse_overwriting(*sources)
        for target in self._paths.values():
            target.parent.mkdir(parents=True, exist_ok=True)

    def refuse_overwriting(self, *sources: Path) -> None:
        inputs = {source.resolve() for source in sources}
        for target in self._paths.values():
            if target.resolve() in inputs:
                raise InvalidInputError(f"--output would overwrite the input {target}")

    def write(self, source: Path, body: str) -> None:
        is_json = self.format.suffix == ".json"
        if source in self._paths:
            write_result(self._paths[source], body, self.format)
            return
        if self._is_one_of_many and is_json:
            body = json.dumps({"file": str(source), **json.loads(body)}, ensure_ascii=False)
        elif self._is_one_of_many:
            body = f"==> {one_line(str(source))} <==\n{body}"
        sys.stdout.write(body + "\n" * is_json)
        sys.stdout.flush()


def write_result(path: Path, body: str, format: Format) -> None:
    """A file appears whole or not at all, since a later run takes it as proof that it is done."""
    text = body + "\n" * (format.suffix == ".json")
    if path.exists():  # In place, for it may be a link or a device, or have rights of its own.
        had_content = path.is_file() and path.stat().st_size > 0
        path.write_text(text, encoding="utf-8")
        if had_content:
            print(one_line(f"macaw: replaced {path}"), file=sys.stderr)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".macaw-{os.getpid()}")
    try:
        with unfinished.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        unfinished.unlink(missing_ok=True)


def paths_in(folder: Path, sources: list[Path], suffix: str) -> dict[Path, Path]:
    """`talk.wav` gives `talk.srt`, or `talk.wav.srt` beside a `talk.mp3`."""
    stems = Counter(source.stem for source in set(sources))
    owners: dict[str, Path] = {}
    for source in sources:
        name = source.stem if stems[source.stem] == 1 else source.name
        name = ("stdin" if source == STDIN else name) + suffix
        if owners.setdefault(name, source) != source:
            raise InvalidInputError(
                f"{owners[name]} and {source} would both be saved as {name}: "
                "transcribe them into different folders"
            )
    return {source: folder / name for name, source in owners.items()}
