"""The stored form of a transcript. Every later release must read it, so it names each field itself.

Segments are JSON, one a line, compressed with zlib. One call to parse hours of them would hold the
interpreter's lock, and so stall live calls.
"""

import json
import zlib
from collections.abc import Iterable
from dataclasses import replace

from macaw.jobs.job import Json
from macaw.text.script.cues import SubtitleFile, WrittenCue
from macaw.text.transcript import Notice, Passage, ScriptReport, Segment, Transcript
from macaw.text.words import Entity, Token, Word


def pack_segments(segments: Iterable[Segment]) -> bytes:
    lines = (json.dumps(_segment_json(each), separators=(",", ":")) for each in segments)
    return zlib.compress("\n".join(lines).encode())


def unpack_segments(data: bytes) -> tuple[Segment, ...]:
    return tuple(_segment(json.loads(line)) for line in zlib.decompress(data).splitlines())


def summary_of(transcript: Transcript) -> Json:
    """All of it but the segments."""
    return {
        "language": transcript.language,
        "duration": transcript.duration_s,
        "match": transcript.match,
        "match_confidence": transcript.match_confidence,
        "slots": transcript.slots,
        "warnings": [[notice.code, notice.message] for notice in transcript.warnings],
        "by_voice": transcript.is_by_voice,
        "channels": transcript.channel_count,
        "script": transcript.script and _script_json(transcript.script),
    }


def transcript_of(summary: Json, segments: bytes) -> Transcript:
    return Transcript(
        segments=unpack_segments(segments),
        language=summary["language"],
        duration_s=summary["duration"],
        match=summary["match"],
        match_confidence=summary.get("match_confidence"),
        slots=summary.get("slots"),
        warnings=tuple(Notice(*notice) for notice in summary["warnings"]),
        is_by_voice=summary["by_voice"],
        channel_count=summary["channels"],
        script=_script(summary["script"]) if summary.get("script") else None,
    )


def corrected_transcript_of(summary: Json, segments: bytes) -> Transcript:
    """The cues of an aligned script lack the corrections, so subtitles are cut afresh."""
    transcript = transcript_of(summary, segments)
    script = transcript.script and replace(transcript.script, subtitles=None)
    return replace(transcript, script=script)


def _script_json(script: ScriptReport) -> Json:
    stored: Json = {"unscripted": [[p.start_s, p.end_s, p.text] for p in script.unscripted]}
    if file := script.subtitles:
        stored["cues"] = [[c.start_s, c.end_s, c.text, c.name, c.settings] for c in file.cues]
        stored["vtt_header"] = file.vtt_header
    return stored


def _script(stored: Json) -> ScriptReport:
    cues = tuple(WrittenCue(*each) for each in stored.get("cues", ()))
    unscripted = tuple(Passage(*each) for each in stored["unscripted"])
    return ScriptReport(unscripted, SubtitleFile(cues, stored["vtt_header"]) if cues else None)


def _segment_json(segment: Segment) -> Json:
    return {
        "start": segment.start_s,
        "end": segment.end_s,
        "text": segment.text,
        "words": list(map(_word_json, segment.words)),
        "tokens": _tokens_json(segment.tokens),
        "speaker": segment.speaker,
        "temperature": segment.temperature,
        "no_speech": segment.no_speech_probability,
        "language": segment.language,
        "channel": segment.channel,
    }


def _segment(stored: Json) -> Segment:
    return Segment(
        start_s=stored["start"],
        end_s=stored["end"],
        text=stored["text"],
        words=tuple(map(_word, stored["words"])),
        tokens=_tokens(stored["tokens"]),
        speaker=stored["speaker"],
        temperature=stored["temperature"],
        no_speech_probability=stored["no_speech"],
        language=stored["language"],
        channel=stored["channel"],
    )


def _word_json(word: Word) -> Json:
    entity = word.entity
    return {
        "text": word.text,
        "start": float(word.start_s),
        "end": float(word.end_s),
        "probability": float(word.probability),
        "tokens": _tokens_json(word.tokens),
        "speaker": word.speaker,
        "entity": entity and [entity.type, entity.text, entity.value],
    }


def _word(stored: Json) -> Word:
    return Word(
        text=stored["text"],
        start_s=stored["start"],
        end_s=stored["end"],
        probability=stored["probability"],
        tokens=_tokens(stored["tokens"]),
        speaker=stored["speaker"],
        entity=stored["entity"] and Entity(*stored["entity"]),
    )


def _tokens_json(tokens: Iterable[Token]) -> list[tuple[int, str, float]]:
    """A token may hold a part of a character, so its bytes are kept, as Latin-1."""
    return [(int(each.id), each.utf8.decode("latin-1"), float(each.logprob)) for each in tokens]


def _tokens(stored: list[tuple[int, str, float]]) -> tuple[Token, ...]:
    return tuple(Token(id, text.encode("latin-1"), logprob) for id, text, logprob in stored)
