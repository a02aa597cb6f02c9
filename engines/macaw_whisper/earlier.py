"""Puts a speaker's earlier turns in front of a short one."""

import numpy as np

from macaw.engine import SAMPLE_RATE, Request
from macaw_whisper.network import Preceded
from macaw_whisper.vocabulary import Vocabulary

# A longer turn gives Whisper enough of the voice by itself.
MAX_TURN_S = 4.0
MAX_EARLIER_S = 4.0
# Text that does not fit its audio misleads more than the audio helps.
MIN_CONFIDENCE = 0.4
_MAX_EARLIER_TOKENS = 100


def preceded(request: Request, language: str, vocabulary: Vocabulary) -> Preceded | None:
    """With the latest whole turns that fit, joined without their pauses."""
    if len(request.audio) > MAX_TURN_S * SAMPLE_RATE or request.task != "transcribe":
        return None
    pieces, ids, room = [request.audio], list[int](), MAX_EARLIER_S * SAMPLE_RATE
    for turn in reversed(request.earlier):
        more = vocabulary.encode(turn.text)
        fits = len(turn.audio) <= room and len(ids) + len(more) <= _MAX_EARLIER_TOKENS
        if (
            fits
            and more
            and turn.language in (None, language)
            and turn.confidence >= MIN_CONFIDENCE
        ):
            pieces, ids, room = [turn.audio, *pieces], more + ids, room - len(turn.audio)
        elif ids and not fits:
            break
    return Preceded(np.concatenate(pieces), ids) if ids else None
