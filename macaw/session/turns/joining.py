"""Joins a turn and the speech that follows its pause, so that they can be decoded as one.

With semantic turns, a speaker who goes on after a pause is still in the same turn.
"""

from dataclasses import replace

import numpy as np

from macaw.audio import Audio
from macaw.audio.gain import at_target_peak
from macaw.engine import EarlierTurn, Request, Result, ValueKind
from macaw.recognition.match import with_match
from macaw.recognition.pieces import join_results
from macaw.session.effects import Decode
from macaw.session.turns.history import SAMPLES_PER_MS
from macaw.session.turns.partials import text_after
from macaw.session.turns.recent_speech import as_earlier
from macaw.session.turns.turn import Ending, Extent, Turn

_WORD_CHARS = 4


def joined_extent(before: Ending, later: Extent) -> Extent:
    return replace(later, start_ms=before.extent.start_ms, doubtful=False)


def joined_audio(before: Ending, later: Extent, audio: Audio) -> Audio:
    """The pause keeps its length, for the words' times. It is zeros, as a filter may drop it."""
    assert before.audio is not None
    offset = (later.start_ms - before.extent.start_ms) * SAMPLES_PER_MS
    return np.concatenate([np.pad(before.audio, (0, offset - len(before.audio))), audio])


def joined_turn(turn: Turn, piece: Turn) -> Turn:
    """A copy of the turn that includes `piece`, the speech after its pause."""
    assert turn.ending
    assert piece.ending
    extent, audio = replace(piece.ending.extent, speech_end_ms=piece.end_ms), piece.ending.audio
    audio = None if audio is None else joined_audio(turn.ending, extent, audio)
    whole = replace(turn, decode=None, pause=piece.pause, draft=piece.draft or turn.text)
    whole.end(replace(piece.ending, extent=joined_extent(turn.ending, extent), audio=audio))
    return whole


def joined_decode(whole: Turn, turn: Turn, piece: Turn) -> Decode:
    """The outcomes of the turn and the piece, as if `whole` had been decoded."""
    assert turn.decode
    assert turn.result
    assert piece.result
    assert isinstance(turn.decode.request, Request)
    assert whole.ending
    assert whole.ending.audio is not None
    assert piece.ending
    offset_s = (piece.ending.extent.start_ms - whole.ending.extent.start_ms) / 1000
    joined, expect = join_results(turn.result, piece.result, offset_s), turn.config.expectation
    if isinstance(expect, ValueKind):
        joined = with_match(joined, expect)
    elif expect and expect != "digits":  # A long list is not searched on the event loop.
        last = piece.result if piece.result.match else turn.result
        joined = replace(
            joined, match=last.match, match_confidence=last.match_confidence, slots=last.slots
        )
    request = replace(turn.decode.request, audio=at_target_peak(whole.ending.audio))
    return replace(turn.decode, request=request, outcome=joined)


def parts_of(whole: Turn, turn: Turn, piece: Turn) -> tuple[EarlierTurn, ...]:
    """The turn's parts and then the piece, each with its own audio and text."""
    if not (turn.decode and turn.result and turn.ending and piece.ending):
        return ()
    if not (whole.decode and whole.result):
        return ()
    parts = turn.parts or (as_earlier(turn.decode.request.audio, turn.result),)
    offset = (piece.ending.extent.start_ms - turn.ending.extent.start_ms) * SAMPLES_PER_MS
    rest = replace(whole.result, text=text_after(whole.text, turn.text))
    return (*parts, as_earlier(whole.decode.request.audio[offset:], rest)) if rest.text else parts


def adds_words(whole: Result, first: Result) -> bool:
    """Whether the whole goes on past its first part, and is not just another reading of it."""
    now, before = ("".join(filter(str.isalnum, each.text.casefold())) for each in (whole, first))
    added_count = len(now) - len(before)
    return added_count > (_WORD_CHARS if now.endswith(before[-_WORD_CHARS:]) else 0)
