"""Which files a folder holds to transcribe, and where each result goes."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from macaw.cli.destinations import Format, paths_in
from macaw.errors import InvalidInputError, TooLargeError

# Such a file is tried even if it cannot be opened, so that a damaged recording is reported.
_MEDIA_SUFFIXES = (
    *(".aac", ".aif", ".aiff", ".amr", ".flac", ".m4a", ".mp3", ".oga", ".ogg", ".opus", ".wav"),
    *(".avi", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".webm", ".wma", ".wmv"),
)


@dataclass(frozen=True, eq=False)
class Task:
    source: Path
    targets: dict[Format, Path]
    replaces: bool
    """Whether a target that exists is written again."""


@dataclass
class Plan:
    sources: Sequence[Path]
    formats: Sequence[Format]
    overwrite: bool
    tasks: list[Task] = field(default_factory=list)
    done_before: int = 0
    failures: dict[Path, str] = field(default_factory=dict)
    """Each with its cause."""


def plan(
    sources: Sequence[Path], output: str | None, formats: Sequence[Format], overwrite: bool
) -> Plan:
    """Without `output`, the sources are all folders, and results go beside their files."""
    _check(output, formats)
    found, out = Plan(sources, formats, overwrite), None if output is None else Path(output)
    named = [source for source in dict.fromkeys(sources) if not source.is_dir()]
    stems: dict[Path, Path] = {}
    for folder in dict.fromkeys(source for source in sources if source.is_dir()):
        for source, name in _media_in(folder, found.failures):
            own = folder.resolve().name if len(sources) > 1 else ""
            top = out / own if out else folder
            stems[source] = top / source.parent.relative_to(folder) / name
    if out:
        stems |= paths_in(out, named, "")
    if not (stems or found.failures):
        raise InvalidInputError(f"found no audio or video in {', '.join(map(str, sources))}")
    owners: dict[Path, Path] = {}
    for source, stem in stems.items():
        if (other := owners.setdefault(stem, source)) != source:
            raise InvalidInputError(f"{other} and {source} would both be saved as {stem}.*")
        replaces = overwrite or source in named
        targets = {kind: stem.with_name(stem.name + kind.suffix) for kind in formats}
        if clash := next((path for path in targets.values() if path in stems), None):
            raise InvalidInputError(f"a result would overwrite the input {clash}")
        if targets := {k: path for k, path in targets.items() if replaces or not path.exists()}:
            found.tasks.append(Task(source, targets, replaces))
        else:
            found.done_before += 1
    return found


def _check(output: str | None, formats: Sequence[Format]) -> None:
    suffixes = [kind.suffix for kind in formats]
    if len(set(suffixes)) < len(suffixes):
        raise InvalidInputError("--format: each kind of JSON is saved as .json, so choose one")
    path = Path(output or ".")
    is_result_name = path.suffix in {kind.suffix for kind in Format} and not path.is_dir()
    if output == "-" or is_result_name or path.is_file():
        raise InvalidInputError(f"--output {output}: name a folder, for a result a file")


def _media_in(top: Path, failures: dict[Path, str]) -> Iterator[tuple[Path, str]]:
    """Each file, with the name of its results but for their suffix. Hidden ones are left out."""

    def unreadable(error: OSError) -> None:
        failures[Path(error.filename)] = error.strerror or str(error)

    seen = set()
    for folder, subfolders, names in os.walk(top, onerror=unreadable, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:  # A link may lead in a circle.
            subfolders.clear()
            continue
        seen.add(real)
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        paths = (Path(folder, name) for name in sorted(names) if not name.startswith("."))
        media = list(filter(_is_media, paths))
        # Many file systems do not tell capitals apart.
        taken = Counter(name.casefold() for path in media for name in {path.stem, path.name})
        for path in media:
            yield path, path.stem if taken[path.stem.casefold()] == 1 else path.name


def _is_media(path: Path) -> bool:
    from macaw.audio import AudioFile

    if path.exists() and not path.is_file():  # To open a pipe would wait for ever.
        return False
    if path.suffix.lower() in _MEDIA_SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            AudioFile(file)
    except (InvalidInputError, OSError) as error:
        # A file that cannot be read, or is past a limit, may still be a recording.
        return isinstance(error, PermissionError | TooLargeError)
    return True
