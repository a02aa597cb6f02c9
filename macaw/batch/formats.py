"""A transcript in each of OpenAI's response formats, and as its stream of events."""

import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import groupby
from typing import Any

from macaw.batch.options import ResponseFormat, TranscriptionOptions
from macaw.batch.subtitles import to_srt, to_vtt
from macaw.batch.transcription import Piece
from macaw.text.languages import language_name
from macaw.text.spacing import join_texts, spaced
from macaw.text.transcript import Notice, Segment, Transcript
from macaw.text.words import Token

MEDIA_TYPES: dict[ResponseFormat, str] = {
    "json": "application/json",
    "verbose_json": "application/json",
    "diarized_json": "application/json",
    "text": "text/plain; charset=utf-8",
    "srt": "text/plain; charset=utf-8",
    "vtt": "text/vtt; charset=utf-8",
}

_Json = dict[str, Any]


def render(transcript: Transcript, options: TranscriptionOptions) -> str:
    """The response body. Hours of words take a moment, so call it off the event loop."""
    match options.response_format:
        case "text":
            return _text(transcript)
        case "srt":
            return to_srt(transcript.segments)
        case "vtt":
            return to_vtt(transcript.segments, transcript.is_by_voice)
        case "json":
            body = _summary(transcript, options)
        case "verbose_json":
            body = _verbose(transcript, options)
        case "diarized_json":
            body = _diarized(transcript)
    usage = {"type": "duration", "seconds": _seconds(transcript.duration_s)}
    return json.dumps(
        {**body, **_match_and_warnings(transcript, options), "usage": usage}, ensure_ascii=False
    )


def warnings_beside(transcript: Transcript, options: TranscriptionOptions) -> tuple[Notice, ...]:
    """Those that the rendered body has no place for."""
    if options.response_format.endswith("json"):
        return ()
    if not options.expect:
        return transcript.warnings
    message = f"the format {options.response_format} has no place for the match: ask for json"
    return (*transcript.warnings, Notice("match_left_out", message))


def piece_events(piece: Piece, options: TranscriptionOptions) -> Iterator[_Json]:
    is_diarized = options.response_format == "diarized_json"
    additions = zip(piece.segments, piece.deltas, strict=True)
    for index, (segment, delta) in enumerate(additions, piece.first_index):
        event: _Json = {"type": "transcript.text.delta", "delta": delta}
        if options.logprobs:
            event["logprobs"] = _logprobs(segment.tokens)
        if is_diarized:
            described = _diarized_segment(index, segment)
            yield {**event, "segment_id": described["id"]}
            yield described
        else:
            yield event


def done_event(transcript: Transcript, options: TranscriptionOptions) -> _Json:
    summary = _summary(transcript, options)
    return {"type": "transcript.text.done", **summary, **_match_and_warnings(transcript, options)}


def _match_and_warnings(transcript: Transcript, options: TranscriptionOptions) -> _Json:
    body: _Json = {"match": transcript.match} if options.expect else {}
    warnings = transcript.warnings
    if options.diarize and options.response_format == "json":
        message = "the format json has no place for speakers: ask for diarized_json or verbose_json"
        warnings += (Notice("speakers_left_out", message),)
    if warnings:
        body["warnings"] = list(map(asdict, warnings))
    return body


def _text(transcript: Transcript) -> str:
    """With speakers, a line for each turn."""
    turns = [
        (f"{speaker}: " if speaker else "") + join_texts(each.text for each in segments)
        for speaker, segments in groupby(transcript.segments, lambda segment: segment.speaker)
    ]
    return "".join(" ".join(turn.split()) + "\n" for turn in turns)


def _summary(transcript: Transcript, options: TranscriptionOptions) -> _Json:
    body: _Json = {"text": transcript.text}
    if options.task == "transcribe":
        body["languages"] = _languages(transcript)
    if options.logprobs:
        body["logprobs"] = _logprobs(transcript.tokens)
    return body


def _verbose(transcript: Transcript, options: TranscriptionOptions) -> _Json:
    language = "en" if options.task == "translate" else transcript.language
    body: _Json = {
        "task": options.task,
        "language": language_name(language) if language else "",
        "duration": _seconds(transcript.duration_s),
        "text": transcript.text,
    }
    if options.task == "transcribe":
        body["languages"] = _languages(transcript)
    if options.segment_timestamps:
        body["segments"] = [_verbose_segment(*entry) for entry in enumerate(transcript.segments)]
    if options.word_timestamps:
        body["words"] = [
            {
                "word": word.text.strip(),
                "start": _seconds(word.start_s),
                "end": _seconds(word.end_s),
                **_speaker(segment),
            }
            for segment in transcript.segments
            for word in segment.words
        ]
    return body


def _verbose_segment(index: int, segment: Segment) -> _Json:
    utf8 = segment.text.encode()
    logprobs = [token.logprob for token in segment.tokens]
    return {
        "id": index,
        "seek": round(segment.start_s * 100),
        "start": _seconds(segment.start_s),
        "end": _seconds(segment.end_s),
        "text": spaced([segment.text], after=segment.text)[0],
        "tokens": [token.id for token in segment.tokens],
        "temperature": segment.temperature,
        "avg_logprob": sum(logprobs) / max(1, len(logprobs)),
        "compression_ratio": len(utf8) / len(zlib.compress(utf8)),
        "no_speech_prob": segment.no_speech_probability,
        **_speaker(segment),
        **_language(segment),
    }


def _diarized(transcript: Transcript) -> _Json:
    return {
        "task": "transcribe",
        "duration": _seconds(transcript.duration_s),
        "text": transcript.text,
        "languages": _languages(transcript),
        "segments": [_diarized_segment(*entry) for entry in enumerate(transcript.segments)],
    }


def _diarized_segment(index: int, segment: Segment) -> _Json:
    return {
        "type": "transcript.text.segment",
        "id": f"seg_{index}",
        "speaker": segment.speaker,
        "start": _seconds(segment.start_s),
        "end": _seconds(segment.end_s),
        "text": segment.text,
        **_language(segment),
    }


def _logprobs(tokens: Iterable[Token]) -> list[_Json]:
    return [
        {"token": t.utf8.decode(errors="replace"), "bytes": list(t.utf8), "logprob": t.logprob}
        for t in tokens
    ]


def _languages(transcript: Transcript) -> list[_Json]:
    return [{"code": language} for language in transcript.languages]


def _language(segment: Segment) -> _Json:
    return {"language": segment.language} if segment.language else {}


def _speaker(segment: Segment) -> _Json:
    return {"speaker": segment.speaker} if segment.speaker else {}


def _seconds(time_s: float) -> float:
    return round(time_s, 4)
