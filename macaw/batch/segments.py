"""An engine's result for a window, cut into sentences and put on the file's clock."""

import re
from dataclasses import replace
from itertools import pairwise

from macaw.batch.transcript import Segment, joined
from macaw.batch.windows import Window
from macaw.engine import Result, Word
from macaw.text.spacing import UNSPACED_SCRIPTS, starts_word

_SEGMENT_ENDING_PAUSE_S = 1.0
_SENTENCE_END = re.compile(r"[.?!…\u3002\uff01\uff1f\u061f\u06d4\u0964][\"'”\u2019»」)]*$")
_ABBREVIATION = re.compile(r"(Mr|Mrs|Ms|Dr|Prof|St|Sr|Sra|Mme|vs|[A-HJ-Z]|(\.?\w\.)+\w)\.")
_WORD = re.compile(rf"\s*(?:[{UNSPACED_SCRIPTS}]{{1,8}}|[^\s{UNSPACED_SCRIPTS}]+)")


def build_segments(window: Window, result: Result, speaker: str | None) -> list[Segment]:
    """Without word times from the engine, the window is one segment with estimated ones."""
    if result.words:
        sentences = _sentences(_placed_words(window, result))
    else:
        sentences = [_estimated_words(window, result.text, result.confidence)]
    return [
        Segment(
            start_s=words[0].start_s,
            end_s=words[-1].end_s,
            text=joined(words),
            words=tuple(words),
            tokens=(
                tuple(token for word in words for token in word.tokens)
                if result.words
                else result.tokens
            ),
            speaker=speaker,
            temperature=result.temperature,
            no_speech_probability=result.no_speech_probability,
            language=result.language,
            channel=window.channel,
        )
        for words in sentences
        if joined(words)
    ]


def _placed_words(window: Window, result: Result) -> list[Word]:
    words = []
    earliest_s = 0.0
    for word in result.words:
        start_s, end_s = _within_speech(window, *window.on_file_clock(word.start_s, word.end_s))
        start_s = max(start_s, earliest_s)
        earliest_s = max(start_s, end_s)
        words.append(replace(word, start_s=start_s, end_s=earliest_s))
    return words


def _within_speech(window: Window, start_s: float, end_s: float) -> tuple[float, float]:
    """Alignment stretches a word over the pause next to it. VAD knows where the pause is."""
    overlaps = [
        (max(start_s, span.start_ms / 1000), min(end_s, span.end_ms / 1000))
        for span in window.spans
    ]
    start, end = max(overlaps, key=lambda times: times[1] - times[0])
    return (start, end) if end > start else (start_s, end_s)


def _estimated_words(window: Window, text: str, confidence: float) -> list[Word]:
    """Spread the text over the speech that VAD found, by its length in characters."""
    spans = window.spans
    last_ms = window.stretches_ms[-1][1]

    def time_s(character: int) -> float:
        left_ms = window.speech_ms * character / len(text)
        for span in spans[:-1]:
            if left_ms <= span.end_ms - span.start_ms:
                return (span.start_ms + left_ms) / 1000
            left_ms -= span.end_ms - span.start_ms
        return min(spans[-1].start_ms + left_ms, last_ms) / 1000

    return [
        Word(match[0], *_within_speech(window, *map(time_s, match.span())), confidence)
        for match in _WORD.finditer(text)
    ]


def _sentences(words: list[Word]) -> list[list[Word]]:
    sentences = [words[:1]]
    for before, word in pairwise(words):
        if _ends_sentence(before, word):
            sentences.append([])
        sentences[-1].append(word)
    return sentences


def _ends_sentence(word: Word, following: Word) -> bool:
    if not starts_word(following.text):
        return False
    if following.start_s - word.end_s >= _SEGMENT_ENDING_PAUSE_S:
        return True
    return bool(_SENTENCE_END.search(word.text)) and not _ABBREVIATION.fullmatch(word.text.strip())
