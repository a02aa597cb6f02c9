"""Words as Deepgram lists them, from a file's segments or from a live turn."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import regex

from macaw.batch.transcript import spaced
from macaw.protocol.events import FinalTranscript
from macaw.protocol.labels import speaker_index
from macaw.text.spacing import UNSPACED_SCRIPTS

_UNIT = re.compile(rf"[{UNSPACED_SCRIPTS}]|[^\s{UNSPACED_SCRIPTS}]+")
_UNSPACED = re.compile(f"[{UNSPACED_SCRIPTS}]")
# Signs that are read aloud stay: "50%", "C#", "-5", ".5".
_MARK = r"(?:[^\P{P}%#&@]|\s)"
_OUTER_PUNCTUATION = regex.compile(rf"^(?:(?![-.]\d){_MARK})+|{_MARK}+$")


class Spoken(NamedTuple):
    text: str
    start_s: float
    end_s: float
    confidence: float
    speaker: str | None = None

    @property
    def bare(self) -> str:
        return _OUTER_PUNCTUATION.sub("", self.text).lower()


def whole_words(text: str, pieces: Iterable[Spoken]) -> list[Spoken]:
    """An engine may time the parts of a word, as in "3.5", or a lone mark, by themselves."""
    words: list[Spoken] = []
    end = 0
    for piece in pieces:
        at = text.find(piece.text, end)
        touches = at == end > 0 and not _UNSPACED.search(text[end - 1 : end + 1])
        if words and (touches or not piece.bare or not words[-1].bare):
            joined = words[-1].text + ("" if at == end else " ") + piece.text
            words[-1] = words[-1]._replace(text=joined.strip(), end_s=piece.end_s)
        elif piece.text:
            words.append(piece)
        end = end if at < 0 else at + len(piece.text)
    return words


def estimated_words(text: str, start_ms: int, end_ms: int, confidence: float) -> list[Spoken]:
    """For text that has no times: spread over its speech, by length."""

    def time_s(character: int) -> float:
        return (start_ms + (end_ms - start_ms) * character / len(text)) / 1000

    units = _UNIT.finditer(text)
    return whole_words(
        text,
        (Spoken(unit[0], time_s(unit.start()), time_s(unit.end()), confidence) for unit in units),
    )


def final_words(final: FinalTranscript) -> list[Spoken]:
    if not final.words:
        words = estimated_words(final.text, final.start_ms, final.end_ms, final.confidence)
        return [word._replace(speaker=final.speaker) for word in words]
    pieces = (
        Spoken(word.word, word.start_ms / 1000, word.end_ms / 1000, word.probability, word.speaker)
        for word in final.words
    )
    return whole_words(final.text, pieces)


def text_of(words: Iterable[Spoken], is_punctuated: bool = True) -> str:
    texts = (word.text if is_punctuated else word.bare for word in words)
    return "".join(spaced(filter(None, texts)))


def word_fields(word: Spoken) -> dict[str, Any]:
    return {
        "word": word.text,
        "start": round(word.start_s, 3),
        "end": round(word.end_s, 3),
        "confidence": round(word.confidence, 4),
    }


def speaker_field(word: Spoken) -> dict[str, Any]:
    return {"speaker": speaker_index(word.speaker)} if word.speaker else {}


def transcript_fields(words: Sequence[Spoken], is_punctuated: bool) -> dict[str, Any]:
    """What an alternative or an utterance of `/v1/listen` holds."""
    return {
        "transcript": text_of(words, is_punctuated),
        "confidence": round(sum(word.confidence for word in words) / (len(words) or 1), 4),
        "words": [
            word_fields(word)
            | {"word": word.bare}
            | ({"punctuated_word": word.text} if is_punctuated else {})
            | speaker_field(word)
            for word in words
        ],
    }
