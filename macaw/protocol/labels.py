"""The labels of speakers who have no name: A to Z, then AA, AB and so on."""

from collections.abc import Iterator
from itertools import count
from string import ascii_uppercase

MAX_SPEAKERS = 100
"""The most that `speaker_count` may be."""


def speaker_label(index: int) -> str:
    laps, letter = divmod(index, len(ascii_uppercase))
    return (speaker_label(laps - 1) if laps else "") + ascii_uppercase[letter]


def speaker_index(label: str) -> int:
    laps = speaker_index(label[:-1]) + 1 if label[:-1] else 0
    return laps * len(ascii_uppercase) + ascii_uppercase.index(label[-1])


def speaker_labels() -> Iterator[str]:
    return map(speaker_label, count())
