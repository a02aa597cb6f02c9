"""The order that the protocol promises for a session's events."""

import re
from collections import defaultdict

_LETTERS = {
    "vad.speech_start": "S",
    "transcript.partial": "p",
    "turn.paused": "P",
    "turn.resumed": "R",
    "vad.speech_end": "E",
    "transcript.final": "F",
}


def assert_protocol_order(messages):
    """Takes the wire messages of a session that was closed, not cancelled."""
    segments, latest_start_ms = defaultdict(list), {}
    for message in messages:
        if message["type"] in _LETTERS:
            segments[message["segment_id"]].append(message)
        if message["type"] == "transcript.final":
            assert message["start_ms"] >= latest_start_ms.get(message["participant_id"], 0)
            latest_start_ms[message["participant_id"]] = message["start_ms"]
    for *earlier, final in segments.values():
        letters = "".join(_LETTERS[message["type"]] for message in (*earlier, final))
        if letters == "F":
            assert (final["text"], final["reason"]) == ("", "commit")
            continue
        assert re.fullmatch("S(p|PR)*P?EF", letters)
        start, *between, end = earlier
        partials = [message for message in between if message["type"] == "transcript.partial"]
        assert not letters.endswith("PEF") or between[-1]["text"] == final["text"]
        assert (start["timestamp_ms"], end["timestamp_ms"]) == (final["start_ms"], final["end_ms"])
        assert final["end_ms"] > final["start_ms"] or not final["text"]
        stable_text = ""
        for partial in partials:
            assert partial["stable_text"].startswith(stable_text)
            stable_text = partial["stable_text"]
            assert partial["text"].startswith(stable_text)
    seqs = [message["seq"] for message in messages]
    assert seqs == sorted(set(seqs))
    assert messages[-1]["type"] == "session.closed"
