"""A file's transcript as the `results` of Deepgram's reply."""

import uuid
from typing import Any

from macaw.protocol.labels import speaker_index
from macaw.server.dialects.deepgram.query import FileQuery
from macaw.server.dialects.deepgram.words import speaker_field, text_of, transcript_fields
from macaw.text.transcript import Transcript, by_time_spoken
from macaw.text.words import Word, split_where, whole_words

PARAGRAPH_PAUSE_S = 1.5
MAX_PARAGRAPH_SENTENCES = 5

Sentence = list[Word]


def file_results(transcript: Transcript, query: FileQuery, channel_count: int) -> dict[str, Any]:
    channels, utterances = [], []
    for number in range(channel_count):
        segments = [each for each in transcript.segments if each.channel == number]
        sentences = [whole_words(segment.words) for segment in segments]
        words = [word for sentence in sentences for word in sentence]
        alternative = transcript_fields(words, query.is_punctuated)
        if query.paragraphs or query.smart_format:
            alternative["paragraphs"] = _paragraphs(sentences)
        channel: dict[str, Any] = {"alternatives": [alternative]}
        if query.detects_language and (languages := by_time_spoken(segments)):
            channel["detected_language"], alternative["languages"] = languages[0], languages
        channels.append(channel)
        utterances += _utterances(words, number, query) if query.utterances else []
    utterances.sort(key=lambda utterance: utterance["start"])
    return {"channels": channels} | ({"utterances": utterances} if query.utterances else {})


def _utterances(words: list[Word], channel: int, query: FileQuery) -> list[dict[str, Any]]:
    return [
        {"id": str(uuid.uuid4()), "channel": channel}
        | _extent(group)
        | transcript_fields(group, query.is_punctuated)
        for group in split_where(
            words, lambda group, word: _is_break(group[-1], word, query.utt_split)
        )
    ]


def _paragraphs(sentences: list[Sentence]) -> dict[str, Any]:
    def ends_before(group: list[Sentence], sentence: Sentence) -> bool:
        is_full = len(group) == MAX_PARAGRAPH_SENTENCES
        return is_full or _is_break(group[-1][-1], sentence[0], PARAGRAPH_PAUSE_S)

    paragraphs, texts = [], []
    for group in split_where(sentences, ends_before):
        words = [word for sentence in group for word in sentence]
        listed = [{"text": text_of(sentence)} | _times(sentence) for sentence in group]
        paragraphs.append({"sentences": listed, "num_words": len(words)} | _extent(words))
        label = f"Speaker {speaker_index(words[0].speaker)}: " if words[0].speaker else ""
        texts.append(f"\n{label}{text_of(words)}")
    return {"transcript": "\n".join(texts), "paragraphs": paragraphs}


def _is_break(before: Word, word: Word, pause_s: float) -> bool:
    return word.start_s - before.end_s > pause_s or word.speaker != before.speaker


def _times(words: list[Word]) -> dict[str, Any]:
    return {"start": round(words[0].start_s, 3), "end": round(words[-1].end_s, 3)}


def _extent(words: list[Word]) -> dict[str, Any]:
    return _times(words) | speaker_field(words[0])
