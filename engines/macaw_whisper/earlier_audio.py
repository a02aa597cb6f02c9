"""Puts a speaker's earlier turns in front of a short one."""

from dataclasses import dataclass

import numpy as np

from macaw.engine import SAMPLE_RATE, Request
from macaw_whisper.dimensions import Floats
from macaw_whisper.vocabulary import Vocabulary

# A longer turn gives Whisper enough of the voice by itself.
MAX_TURN_S = 4.0
# One that begins in mid-speech needs the words before it, up to where a second pass costs too much.
MAX_CUT_TURN_S = 12.0
MAX_EARLIER_S = 4.0
# Text that does not fit its audio misleads more than the audio helps.
MIN_CONFIDENCE = 0.4
_MAX_EARLIER_TOKENS = 100


@dataclass(frozen=True, eq=False)
class EarlierAudio:
    audio: Floats
    """The earlier turns, and then the turn itself."""
    ids: list[int]
    """The text of the earlier turns."""


def earlier_audio(request: Request, language: str, vocabulary: Vocabulary) -> EarlierAudio | None:
    """With the latest whole turns that fit, joined without their pauses."""
    follows_cut = any(turn.was_cut for turn in request.earlier)
    longest_s = MAX_CUT_TURN_S if follows_cut else MAX_TURN_S
    if request.duration_s > longest_s or request.task != "transcribe":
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
    return EarlierAudio(np.concatenate(pieces), ids) if ids else None
