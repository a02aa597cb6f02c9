"""Recordings with their references, and how they are found in a folder."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from macaw.errors import InvalidInputError, MacawError
from macaw.text.files import read_text
from macaw.text.script.reader import spoken_text

_MAX_BYTES = 1 << 30  # Common Voice's longest list is a few hundred megabytes.
_AUDIO = (
    "3gp aac ac3 aif aifc aiff amr ape asf au avi awb caf flac flv gsm m4a m4b m4v mka mkv mov mp2 "
    "mp3 mp4 mpeg mpg mpga oga ogg ogv opus sph spx ts w64 wav wave weba webm wma wmv wv"
)
AUDIO_SUFFIXES = tuple(f".{name}" for name in _AUDIO.split())
SUFFIXES = (".txt", ".srt", ".vtt")
"""Of several transcripts beside one recording, the first is read."""
LIST_SUFFIXES = (".csv", ".json", ".jsonl", ".tsv")
_CLUTTER = ("__macosx", "desktop.ini", "thumbs.db")
_LANGUAGE_TAG = re.compile(r"\.[a-z]{2,3}(?:[-_]\w+)?$")

LeaveOut = Callable[[str, str], None]
"""Is told the name of what cannot be scored, and why."""
ItemT = TypeVar("ItemT")


@dataclass(frozen=True)
class Clip:
    name: str
    path: Path
    reference: str
    language_tag: str | None = None
    start_s: float = 0.0
    duration_s: float | None = None
    """Set if the clip is only a part of its file."""
    unknown_language: str | None = None
    """What its list gave in place of a language tag."""
    warning: str | None = None
    """What is doubtful about its row in the list."""


def read_saved_text(path: Path, language_tag: str | None) -> str:
    return read_text(path, language_tag or "auto", _MAX_BYTES)


def spread(items: Sequence[ItemT], limit: int | None) -> list[ItemT]:
    """Evenly through the items, since lists tend to be sorted by speaker or by length."""
    count = min(len(items), limit or len(items))
    return [items[index * len(items) // count] for index in range(count)]


def name_key(name: str) -> str:
    """Alike for names that differ only by the system on which they were typed."""
    return unicodedata.normalize("NFC", name).casefold()


def clips_in_folder(
    folder: Path, language_tag: str | None, limit: int | None, leave_out: LeaveOut
) -> list[Clip]:
    def leave_file_out(path: Path, reason: str) -> None:
        leave_out(path.relative_to(folder).as_posix(), reason)

    listings = list(_listings(folder, leave_file_out))
    lists = [path for files in listings for path in files if path.suffix.lower() in LIST_SUFFIXES]
    if lists and not any(_pair_up(files, lambda *_: None) for files in listings):
        raise InvalidInputError(
            f"{folder}: no audio file has a transcript beside it; if {lists[0]} lists them, name it"
        )
    pairs = [pair for files in listings for pair in _pair_up(files, leave_file_out)]
    clips = []
    for audio, transcript in spread(pairs, limit):
        try:
            reference = spoken_text(read_saved_text(transcript, language_tag))
        except MacawError as error:
            leave_file_out(transcript, error.message.removeprefix(f"{transcript}: "))
        else:
            clips.append(Clip(audio.relative_to(folder).as_posix(), audio, reference))
    return clips


def lone_clip(audio: Path, language_tag: str | None) -> Clip:
    transcript = dict(_pair_up(sorted(audio.parent.iterdir()), lambda *_: None)).get(audio)
    if not transcript:
        raise InvalidInputError(f"{audio}: {_no_transcript(audio)}")
    return Clip(audio.name, audio, spoken_text(read_saved_text(transcript, language_tag)))


def is_part_of_a_pair(path: Path) -> bool:
    """Whether it is a recording, or the transcript of one."""
    pairs = _pair_up(sorted(path.parent.iterdir()), lambda *_: None) if path.exists() else []
    return path.suffix.lower() in AUDIO_SUFFIXES or any(path in pair for pair in pairs)


def _listings(folder: Path, leave_out: Callable[[Path, str], None]) -> Iterator[list[Path]]:
    """The files of each folder, from `folder` down."""

    def shown(names: list[str]) -> list[str]:
        return sorted(n for n in names if not n.startswith(".") and n.lower() not in _CLUTTER)

    def refused(error: OSError) -> None:
        leave_out(Path(error.filename), f"cannot be read: {error.strerror}")

    seen = set()
    for parent, folders, names in os.walk(folder, onerror=refused, followlinks=True):
        if (place := Path(parent).resolve()) in seen:
            folders.clear()
            continue
        seen.add(place)
        folders[:] = shown(folders)
        yield [Path(parent, name) for name in shown(names)]


def _pair_up(files: list[Path], leave_out: Callable[[Path, str], None]) -> list[tuple[Path, Path]]:
    """`talk.wav` goes with `talk.wav.txt`, `talk.txt`, `talk.txt.txt` or `talk.en.srt`."""
    transcripts = [path for path in files if path.suffix.lower() in SUFFIXES]
    transcripts.sort(key=lambda path: SUFFIXES.index(path.suffix.lower()))
    by_stem, by_tagged_stem = defaultdict(list), defaultdict(list)
    for path in transcripts:
        by_stem[name_key(path.stem).strip()].append(path)
        by_tagged_stem[_LANGUAGE_TAG.sub("", name_key(path.stem))].append(path)
    names = {name_key(path.name) for path in files}
    pairs, reasons = [], dict.fromkeys(transcripts, "has no audio file of the same name")
    for path in files:
        if path.suffix.lower() in SUFFIXES:
            continue
        if path.suffix.lower() not in AUDIO_SUFFIXES:
            reasons[path] = "is not named like audio or a transcript"
            continue
        stem = name_key(path.stem).strip()
        tagged = [each for each in by_tagged_stem[stem] if not _is_of_other_audio(each, names)]
        exact = by_stem[name_key(path.name)] + by_stem[stem]
        if not exact and len({name_key(each.stem) for each in tagged}) > 1:
            reasons |= dict.fromkeys(tagged, f"is one of several languages for {path.name}")
            reasons[path] = f"has several transcripts: rename one to {path.stem}{tagged[0].suffix}"
        elif found := exact or tagged:
            pairs.append((path, found[0]))
            reasons |= dict.fromkeys(found + tagged, f"{found[0].name} is read in its place")
        else:
            reasons[path] = _no_transcript(path)
    for path in sorted(reasons.keys() - {transcript for _, transcript in pairs}):
        leave_out(path, reasons[path])
    return pairs


def _is_of_other_audio(transcript: Path, names: set[str]) -> bool:
    """`talk.wav.txt` and `talk.old.txt` look as if they had a language in their name."""
    stem = name_key(transcript.stem)
    return any(stem.endswith(suffix) or stem + suffix in names for suffix in AUDIO_SUFFIXES)


def _no_transcript(audio: Path) -> str:
    return f"has no transcript beside it, such as {audio.stem}.txt, .srt or .vtt"
