"""Words as Deepgram lists them."""

from collections.abc import Iterable, Sequence
from typing import Any

from macaw.protocol.events import FinalTranscript, PartialTranscript
from macaw.protocol.labels import speaker_index
from macaw.text.spacing import join_texts
from macaw.text.words import Word, estimate_words, whole_words


def final_words(final: FinalTranscript) -> list[Word]:
    return whole_words(final.transcript.words)


def partial_words(partial: PartialTranscript, start_ms: int) -> list[Word]:
    speech_s = [(start_ms / 1000, partial.timestamp_ms / 1000)]
    return estimate_words(partial.text, speech_s, partial.confidence)


def text_of(words: Iterable[Word], is_punctuated: bool = True) -> str:
    return join_texts(word.text.strip() if is_punctuated else word.bare for word in words)


def word_fields(word: Word) -> dict[str, Any]:
    return {
        "word": word.text.strip(),
        "start": round(word.start_s, 3),
        "end": round(word.end_s, 3),
        "confidence": round(word.probability, 4),
    }


def speaker_field(word: Word) -> dict[str, Any]:
    return {"speaker": speaker_index(word.speaker)} if word.speaker else {}


def transcript_fields(words: Sequence[Word], is_punctuated: bool) -> dict[str, Any]:
    """What an alternative or an utterance of `/v1/listen` holds."""
    return {
        "transcript": text_of(words, is_punctuated),
        "confidence": round(sum(word.probability for word in words) / (len(words) or 1), 4),
        "words": [
            word_fields(word)
            | {"word": word.bare}
            | ({"punctuated_word": word.text.strip()} if is_punctuated else {})
            | speaker_field(word)
            for word in words
        ],
    }
