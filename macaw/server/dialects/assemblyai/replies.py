"""A job and its transcript in AssemblyAI's shapes. Times are whole milliseconds."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from macaw.batch.subtitles import SubtitleStyle, to_srt, to_vtt
from macaw.jobs.job import Job, Json, Status
from macaw.server.dialects.assemblyai.options import TranscriptRequest
from macaw.text.redaction.redactor import TAG
from macaw.text.search import occurrences, terms_of
from macaw.text.spacing import join_texts, starts_unspaced
from macaw.text.transcript import Segment, Transcript
from macaw.text.words import Word, split_where, whole_words

STATUSES: dict[Status, str] = {
    "queued": "queued",
    "running": "processing",
    "done": "completed",
    "failed": "error",
    "cancelled": "error",
}
DELETED_URL = "http://deleted_by_user"
_PARAGRAPH_PAUSE_S = 1.5
_MAX_PARAGRAPH_SENTENCES = 5


def job_fields(job: Job, stored: Json) -> Json:
    """A transcript's reply, but for its text. It repeats the options that were honoured."""
    request = TranscriptRequest.model_validate({"audio_url": DELETED_URL, **stored})
    echoed = {name: stored[name] for name in stored.keys() & TranscriptRequest.model_fields}
    return echoed | {
        "id": job.id,
        "status": STATUSES[job.status],
        "error": "the transcript was deleted" if job.status == "cancelled" else job.error_message,
        "audio_url": request.audio_url,
        "audio_duration": job.duration_s and math.ceil(job.duration_s),
        "speech_model": None,  # The SDK refuses any name here but AssemblyAI's own.
        "speech_model_used": job.model,
        "webhook_auth": bool(request.webhook_auth_header_name),
        "webhook_status_code": job.callback and job.callback.http_status,
        "metadata": {"warnings": [{"message": text} for text in request.warnings]},
        **dict.fromkeys(("text", "words", "utterances", "confidence")),
    }


def list_item(job: Job, stored: Json, list_url: str) -> Json:
    fields = job_fields(job, stored)
    return {name: fields[name] for name in ("id", "status", "error", "audio_url")} | {
        "resource_url": f"{list_url}/{job.id}",
        "created": _timestamp(job.created_at),
        "completed": job.finished_at and _timestamp(job.finished_at),
    }


class TranscriptView:
    """A transcript, with its words written as the request asked."""

    def __init__(self, job: Job, stored: Json, transcript: Transcript) -> None:
        self._request = request = TranscriptRequest.model_validate(stored)
        self._job_fields, self._transcript = job_fields(job, stored), transcript
        self._by_channel = request.multichannel or request.dual_channel
        self._sentences = [
            sentence
            for segment in transcript.segments
            for sentence in segment.split([list(map(self._written, whole_words(segment.words)))])
        ]

    def whole(self) -> Json:
        transcript, reply = self._transcript, self._job_fields
        all_of_it = self._stretch(self._sentences)
        reply["metadata"]["warnings"] += [{"message": each.message} for each in transcript.warnings]
        reply |= {name: all_of_it[name] for name in ("text", "words", "confidence")}
        reply["language_code"] = reply.get("language_code") or transcript.language
        if self._by_channel:
            reply["audio_channels"] = transcript.channel_count
        if self._by_channel or self._request.speaker_labels:
            turns = split_where(self._sentences, lambda turn, new: new.speaker != turn[0].speaker)
            reply["utterances"] = list(map(self._stretch, turns))
        return reply

    def sentences(self) -> Json:
        return self._listing("sentences", ([sentence] for sentence in self._sentences))

    def paragraphs(self) -> Json:
        def ends_before(group: list[Segment], sentence: Segment) -> bool:
            is_pause = sentence.start_s - group[-1].end_s > _PARAGRAPH_PAUSE_S
            is_full = len(group) == _MAX_PARAGRAPH_SENTENCES
            return is_pause or is_full or sentence.speaker != group[-1].speaker

        return self._listing("paragraphs", split_where(self._sentences, ends_before))

    def subtitles(self, kind: str, max_chars: int | None) -> str:
        style = SubtitleStyle(speaker_labels="never", max_cue_chars=max_chars)
        write = to_srt if kind == "srt" else to_vtt
        return write(self._sentences, style=style, duration_s=self._transcript.duration_s)

    def search(self, phrases: Iterable[str]) -> Json:
        words = [word for sentence in self._sentences for word in sentence.words]
        said = [terms_of(word.text) for word in words]
        matches: list[Json] = []
        for phrase in phrases:
            if found := list(occurrences(said, terms_of(phrase))):
                times = [[_ms(words[a].start_s), _ms(words[b].end_s)] for a, b in found]
                where = {"timestamps": times, "indexes": [first for first, _ in found]}
                matches.append({"text": phrase, "count": len(found), **where})
        total = sum(match["count"] for match in matches)
        return {"id": self._job_fields["id"], "total_count": total, "matches": matches}

    def _written(self, word: Word) -> Word:
        if not self._request.punctuate:
            word = replace(word, text=word.bare if starts_unspaced(word.bare) else f" {word.bare}")
        if word.entity and word.entity.type == TAG and self._request.redact_pii_sub == "hash":
            word = replace(word, text=word.text.replace(word.entity.text, "####"))
        return word

    def _listing(self, name: str, groups: Iterable[Sequence[Segment]]) -> Json:
        return {
            "id": self._job_fields["id"],
            "confidence": _confidence(self._transcript.words),
            "audio_duration": self._transcript.duration_s,
            name: list(map(self._stretch, groups)),
        }

    def _stretch(self, sentences: Sequence[Segment]) -> Json:
        words = [
            {"text": word.text.strip(), "start": _ms(word.start_s), "end": _ms(word.end_s)}
            | {"confidence": _confidence([word]), **self._speaker(sentence)}
            for sentence in sentences
            for word in sentence.words
        ]
        return {
            "text": join_texts(sentence.text for sentence in sentences),
            "start": _ms(min((sentence.start_s for sentence in sentences), default=0)),
            "end": _ms(max((sentence.end_s for sentence in sentences), default=0)),
            "confidence": _confidence([word for each in sentences for word in each.words]),
            "words": words,
            **(self._speaker(sentences[0]) if sentences else {}),
        }

    def _speaker(self, sentence: Segment) -> Json:
        channel = str(sentence.channel + 1) if self._by_channel else None
        speaker = sentence.speaker if self._request.speaker_labels else channel
        return {"speaker": speaker, "channel": channel}


def _confidence(words: Sequence[Word]) -> float:
    return round(sum(word.probability for word in words) / (len(words) or 1), 4)


def _ms(time_s: float) -> int:
    return round(time_s * 1000)


def _timestamp(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).replace(tzinfo=None).isoformat()
