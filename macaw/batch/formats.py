"""A transcript in each of OpenAI's response formats, and as its stream of events."""

import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from itertools import groupby
from typing import Any

from macaw.batch.alignment.result import is_found, without_unsaid_passages
from macaw.batch.options import ResponseFormat, TranscriptionOptions
from macaw.batch.subtitles import SubtitleStyle, to_srt, to_vtt
from macaw.batch.subtitles.files import keeps_cues, to_file
from macaw.batch.transcription import Piece
from macaw.text.expected.grammar import Grammar
from macaw.text.languages import language_name
from macaw.text.spacing import join_texts, spaced
from macaw.text.transcript import Notice, Passage, Segment, Transcript
from macaw.text.words import Token, Word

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
        case "srt" | "vtt":
            return _subtitles(transcript, options)
    return json.dumps(_json(transcript, options), ensure_ascii=False)


def _json(transcript: Transcript, options: TranscriptionOptions) -> _Json:
    body = _summary(transcript, options)
    if options.response_format == "verbose_json":
        body |= _verbose(transcript, options)
    elif options.response_format == "json" and (options.word_timestamps or transcript.script):
        # Subtitle Edit asks for times in this format, and an alignment is of no use without them.
        body |= {"segments": _segments(transcript), "words": _words(transcript)}
    elif options.response_format == "diarized_json":
        segments = [_diarized_segment(*entry) for entry in enumerate(transcript.segments)]
        body |= {"task": "transcribe", "duration": _seconds(transcript.duration_s)}
        body["segments"] = segments
    body["usage"] = {"type": "duration", "seconds": _seconds(transcript.duration_s)}
    return body


def warnings_beside(transcript: Transcript, options: TranscriptionOptions) -> tuple[Notice, ...]:
    """Those that the rendered body has no place for."""
    if options.response_format.endswith("json"):
        return ()
    if not options.expect:
        return _warnings(transcript, options)
    message = f"the format {options.response_format} has no place for the match: ask for json"
    return (*_warnings(transcript, options), Notice("match_left_out", message))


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
    """With `verbose_json`, `srt` or `vtt` it holds all three, so that one pass gives them all."""
    event: _Json = {"type": "transcript.text.done", "segments": _segments(transcript)}
    if options.response_format not in ("verbose_json", "srt", "vtt"):
        return event | _summary(transcript, options)
    verbose = replace(options, response_format="verbose_json", subtitles=SubtitleStyle())
    return event | {
        **_summary(transcript, verbose),
        "verbose_json": _json(transcript, verbose),
        "srt": _subtitles(transcript, replace(options, response_format="srt")),
        "vtt": _subtitles(transcript, replace(options, response_format="vtt")),
    }


def _summary(transcript: Transcript, options: TranscriptionOptions) -> _Json:
    """What every JSON format has."""
    body: _Json = {"text": transcript.text}
    if options.task == "transcribe":
        body["languages"] = [{"code": language} for language in transcript.languages]
    if options.logprobs:
        body["logprobs"] = _logprobs(transcript.tokens)
    if options.expect:
        body |= {"match": transcript.match, "match_confidence": transcript.match_confidence}
    if isinstance(options.expect, Grammar):
        body["slots"] = transcript.slots
    if options.text.smart_format:
        body["entities"] = [asdict(entity) | _times(word) for entity, word in transcript.values]
    if transcript.script:
        body["unscripted"] = [{"text": p.text, **_times(p)} for p in transcript.script.unscripted]
    if warnings := _warnings(transcript, options):
        body["warnings"] = list(map(asdict, warnings))
    return body


def _warnings(transcript: Transcript, options: TranscriptionOptions) -> tuple[Notice, ...]:
    """The transcript's own, and one for each option that the format has no use for."""
    kind, warnings = options.response_format, list(transcript.warnings)
    if options.diarize and kind == "json":
        message = "the format json has no place for speakers: ask for diarized_json or verbose_json"
        warnings.append(Notice("speakers_left_out", message))
    if options.subtitles != SubtitleStyle() and kind not in ("srt", "vtt"):
        message = f"the options for subtitles do not apply to the format {kind}: ask for srt or vtt"
        warnings.append(Notice("subtitle_options_ignored", message))
    return tuple(warnings)


def _subtitles(transcript: Transcript, options: TranscriptionOptions) -> str:
    segments, style, duration_s = transcript.segments, options.subtitles, transcript.duration_s
    if script := transcript.script:
        if script.subtitles and keeps_cues(script.subtitles, style):
            return to_file(script.subtitles, as_vtt=options.response_format == "vtt")
        segments = tuple(without_unsaid_passages(segments))
    if options.task == "translate":  # Lines break by the rules of the language that is written.
        segments = tuple(replace(segment, language="en") for segment in segments)
    if options.response_format == "srt":
        return to_srt(segments, style, duration_s)
    return to_vtt(segments, transcript.is_by_voice, style, duration_s)


def _text(transcript: Transcript) -> str:
    """With speakers, a line for each turn."""
    turns = [
        (f"{speaker}: " if speaker else "") + join_texts(each.text for each in segments)
        for speaker, segments in groupby(transcript.segments, lambda segment: segment.speaker)
    ]
    return "".join(" ".join(turn.split()) + "\n" for turn in turns)


def _verbose(transcript: Transcript, options: TranscriptionOptions) -> _Json:
    language = "en" if options.task == "translate" else transcript.language
    body: _Json = {
        "task": options.task,
        "language": language_name(language) if language else "",
        "duration": _seconds(transcript.duration_s),
    }
    if options.segment_timestamps:
        body["segments"] = _segments(transcript)
    if options.word_timestamps or transcript.script:
        body["words"] = _words(transcript)
    return body


def _segments(transcript: Transcript) -> list[_Json]:
    return [_verbose_segment(*entry) for entry in enumerate(transcript.segments)]


def _words(transcript: Transcript) -> list[_Json]:
    return [
        {"word": word.text.strip(), **_times(word), **_speaker(segment)}
        | ({"found": is_found(word)} if transcript.script else {})
        for segment in transcript.segments
        for word in segment.words
    ]


def _verbose_segment(index: int, segment: Segment) -> _Json:
    utf8 = segment.text.encode()
    logprobs = [token.logprob for token in segment.tokens]
    return {
        "id": index,
        "seek": round(segment.start_s * 100),
        "text": spaced([segment.text], after=segment.text)[0],
        "tokens": [token.id for token in segment.tokens],
        "temperature": segment.temperature,
        "avg_logprob": sum(logprobs) / max(1, len(logprobs)),
        "compression_ratio": len(utf8) / len(zlib.compress(utf8)),
        "no_speech_prob": segment.no_speech_probability,
        **_described(segment),
    }


def _diarized_segment(index: int, segment: Segment) -> _Json:
    return {
        "type": "transcript.text.segment",
        "id": f"seg_{index}",
        "text": segment.text,
        **_described(segment),
    }


def _logprobs(tokens: Iterable[Token]) -> list[_Json]:
    return [
        {"token": t.utf8.decode(errors="replace"), "bytes": list(t.utf8), "logprob": t.logprob}
        for t in tokens
    ]


def _described(segment: Segment) -> _Json:
    language = {"language": segment.language} if segment.language else {}
    return _times(segment) | _speaker(segment) | language


def _times(part: Segment | Word | Passage) -> _Json:
    return {"start": _seconds(part.start_s), "end": _seconds(part.end_s)}


def _speaker(segment: Segment) -> _Json:
    return {"speaker": segment.speaker} if segment.speaker else {}


def _seconds(time_s: float) -> float:
    return round(time_s, 4)
