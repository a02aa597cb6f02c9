"""An engine's result for a window, cut into sentences and put on the file's clock."""

import re
from dataclasses import replace
from itertools import pairwise

from macaw.batch.windows import Window
from macaw.engine import Result
from macaw.text.spacing import starts_word
from macaw.text.transcript import Segment
from macaw.text.words import Word, estimate_words, split_where
from macaw.vad import PRE_ROLL_MS

_SEGMENT_ENDING_PAUSE_S = 1.0
_LETTER_S = 0.05
_SENTENCE_END = re.compile(r"[.?!…\u3002\uff01\uff1f\u061f\u06d4\u0964][\"'”\u2019»」)]*$")
_ABBREVIATION = re.compile(r"(Mr|Mrs|Ms|Dr|Prof|St|Sr|Sra|Mme|vs|[A-HJ-Z]|(\.?\w\.)+\w)\.")


def build_segments(window: Window, result: Result, speaker: str | None) -> list[Segment]:
    """Without word times from the engine, the window is one segment with estimated ones."""
    words = placed_words(window, result)
    words = words or estimate_words(result.text, window.speech_s, result.confidence)
    whole = Segment(
        window.start_ms / 1000,
        window.end_ms / 1000,
        result.text,
        tuple(words),
        result.tokens,
        speaker,
        result.temperature,
        result.no_speech_probability,
        result.language,
        window.channel,
    )
    return whole.split(split_where(words, ends_sentence) if result.words else [words])


def placed_words(window: Window, result: Result) -> list[Word]:
    """On the file's clock, each within its own speech."""
    words = []
    earliest_s = 0.0
    for word in result.words:
        start_s, end_s = _within_speech(window, *window.on_file_clock(word.start_s, word.end_s))
        start_s = max(start_s, earliest_s)
        earliest_s = max(start_s, end_s)
        words.append(replace(word, start_s=start_s, end_s=earliest_s))
    for at, (word, following) in enumerate(pairwise(words)):
        if _opens_clause(words, at) and _is_stranded(window, result.words[at], word, following):
            start_s = following.start_s - _LETTER_S * len(word.text)
            words[at] = replace(word, start_s=max(start_s, word.end_s), end_s=following.start_s)
    return words


def _opens_clause(words: list[Word], at: int) -> bool:
    return words[at].text[-1:].isalnum() and not (at and words[at - 1].text[-1:].isalnum())


def _is_stranded(window: Window, heard: Word, placed: Word, following: Word) -> bool:
    """A clause's first word is stretched back over all that precedes it. If VAD took some music
    there for speech, most of the word lies in that, and only its end shows where it belongs.
    """
    if following.start_s - placed.end_s < _SEGMENT_ENDING_PAUSE_S:
        return False
    _, end_s = window.on_file_clock(heard.end_s, heard.end_s)
    is_in_speech = any(a < placed.end_s and placed.start_s < b for a, b in window.speech_s)
    return following.start_s - end_s <= PRE_ROLL_MS / 1000 or not is_in_speech


def _within_speech(window: Window, start_s: float, end_s: float) -> tuple[float, float]:
    """Alignment stretches a word over the pause next to it. VAD knows where the pause is."""
    overlaps = [(max(start_s, first_s), min(end_s, last_s)) for first_s, last_s in window.speech_s]
    start, end = max(overlaps, key=lambda times: times[1] - times[0])
    return (start, end) if end > start else (start_s, end_s)


def ends_sentence(sentence: list[Word], following: Word) -> bool:
    word = sentence[-1]
    if not starts_word(following.text):
        return False
    if following.start_s - word.end_s >= _SEGMENT_ENDING_PAUSE_S:
        return True
    return is_sentence_end(word.text)


def is_sentence_end(word: str) -> bool:
    return bool(_SENTENCE_END.search(word)) and not _ABBREVIATION.fullmatch(word.strip())
