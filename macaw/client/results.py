"""What the server gives for a file, whether by upload or as a job."""

import logging
from dataclasses import dataclass
from typing import Any, Literal

import httpx
from pydantic import TypeAdapter

Format = Literal["json", "text", "srt", "vtt", "verbose_json", "diarized_json"]

logger = logging.getLogger("macaw.client.client")


@dataclass(frozen=True)
class UploadWarning:
    """Something that the server left out or guessed."""

    code: str
    message: str


@dataclass(frozen=True)
class Word:
    word: str
    start: float
    end: float
    speaker: str | None = None
    found: bool = True
    """False for a word of an aligned script that was not said."""


@dataclass(frozen=True)
class Segment:
    text: str
    start: float
    end: float
    speaker: str | None = None
    """A, B and so on, or a known speaker's name: a voice, or else a channel or a track."""
    language: str | None = None
    """A code, such as `en`."""


@dataclass(frozen=True)
class Entity:
    """A value that `smart_format` found, such as a `date` with the `value` 1985-03-03."""

    type: str
    text: str
    value: str
    start: float
    end: float


@dataclass(frozen=True)
class Transcript:
    """Times are seconds from the start of the file, named as in the server's reply."""

    text: str
    language: str
    duration: float
    segments: tuple[Segment, ...] = ()
    words: tuple[Word, ...] = ()
    match: str | None = None
    """With `expect`: the phrase, the value or the sentence that was said."""
    warnings: tuple[UploadWarning, ...] = ()
    entities: tuple[Entity, ...] = ()
    match_confidence: float | None = None
    slots: dict[str, Any] | None = None
    unscripted: tuple[Segment, ...] = ()
    """The speech that an aligned script lacks."""

    @property
    def languages(self) -> tuple[str, ...]:
        """The codes of all that were spoken, in order of appearance."""
        return tuple(dict.fromkeys(each.language for each in self.segments if each.language))


@dataclass(frozen=True)
class JsonReply:
    warnings: tuple[UploadWarning, ...] = ()


def log_warning(warning: UploadWarning) -> None:
    logger.warning("%s: %r", warning.code, warning.message)


def warnings_of(reply: httpx.Response) -> tuple[UploadWarning, ...]:
    if reply.headers.get("content-type", "").startswith("application/json"):
        return TypeAdapter(JsonReply).validate_json(reply.content).warnings
    header = reply.headers.get("x-macaw-warnings", "[]")
    return TypeAdapter(tuple[UploadWarning, ...]).validate_json(header)
