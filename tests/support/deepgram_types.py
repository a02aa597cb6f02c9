"""Holds replies to the types of Deepgram's SDK, which itself lets any missing field pass."""

import json

from deepgram.listen.v1 import types as v1
from deepgram.listen.v2 import types as v2

from tests.support.clips import EVALUATION_AUDIO, Clip, read_manifest

_V1 = {
    kind: getattr(v1, f"ListenV1{kind}")
    for kind in ("Results", "SpeechStarted", "UtteranceEnd", "Metadata", "Error")
} | {kind: getattr(v1, f"ListenV1{kind}") for kind in ("ConfigureSuccess", "ConfigureFailure")}
_V2 = {
    kind: getattr(v2, f"ListenV2{kind}")
    for kind in ("Connected", "TurnInfo", "ConfigureSuccess", "ConfigureFailure", "Warning")
} | {"Error": v2.ListenV2FatalError}


def check_strictly(messages, flux=False):
    for message in messages:
        kind = (_V2 if flux else _V1)[message["type"]]
        kind.model_validate_json(json.dumps(message), strict=True)
    return messages


def real_speech():
    """The first read sentence that is short, and has enough words to judge a transcript by."""
    rows = read_manifest(EVALUATION_AUDIO / "read.jsonl")
    row = next(row for row in rows if row["duration"] < 4 and len(row["text"].split()) >= 10)
    return Clip(row["audio"], row["text"])
