"""Makes one of the speech before a pause and the speech after it: windows, audio and results."""

from dataclasses import replace

import numpy as np

from macaw.audio import Audio
from macaw.engine import EarlierTurn, Result
from macaw.session.turns.earlier import as_earlier
from macaw.session.turns.history import SAMPLES_PER_MS
from macaw.session.turns.partials import spaced, text_after
from macaw.session.turns.turn import Ending, Turn, Window

_WORD_CHARS = 4


def joined_window(before: Ending, later: Window) -> Window:
    return replace(later, start_ms=before.window.start_ms, doubtful=False)


def joined_audio(before: Ending, later: Window, audio: Audio) -> Audio:
    """The pause keeps its length, for the words' times. It is silent: a filter may have shut it."""
    assert before.audio is not None
    offset = (later.start_ms - before.window.start_ms) * SAMPLES_PER_MS
    return np.concatenate([np.pad(before.audio, (0, offset - len(before.audio))), audio])


def joined_turn(turn: Turn, piece: Turn) -> Turn:
    """What the turn would be with the piece."""
    assert turn.ending
    assert piece.ending
    window, audio = replace(piece.ending.window, speech_end_ms=piece.end_ms), piece.ending.audio
    audio = None if audio is None else joined_audio(turn.ending, window, audio)
    whole = replace(turn, decode=None, pause=piece.pause, draft=piece.draft or turn.text)
    whole.end(replace(piece.ending, window=joined_window(turn.ending, window), audio=audio))
    return whole


def parts_of(whole: Turn, turn: Turn, piece: Turn) -> tuple[EarlierTurn, ...]:
    """The turn's parts and then the piece, each with its own audio and text."""
    if not (turn.decode and turn.result and turn.ending and piece.ending):
        return ()
    if not (whole.decode and whole.result):
        return ()
    parts = turn.parts or (as_earlier(turn.decode.request.audio, turn.result),)
    offset = (piece.ending.window.start_ms - turn.ending.window.start_ms) * SAMPLES_PER_MS
    rest = replace(whole.result, text=text_after(whole.text, turn.text))
    return (*parts, as_earlier(whole.decode.request.audio[offset:], rest)) if rest.text else parts


def joined_result(first: Result, second: Result, offset_s: float) -> Result:
    """Of two parts that were decoded apart. The second starts `offset_s` after the first."""
    words = [
        replace(word, start_s=word.start_s + offset_s, end_s=word.end_s + offset_s)
        for word in second.words
    ]
    if words:
        words[0] = replace(words[0], text=spaced(words[0].text))
    return replace(
        second,
        text=first.text + spaced(second.text),
        language=first.language,
        language_probability=first.language_probability,
        confidence=min(first.confidence, second.confidence),
        tokens=first.tokens + second.tokens,
        words=(*first.words, *words),
    )


def adds_words(whole: Result, first: Result) -> bool:
    """Whether the whole goes on past its first part, and is not just another reading of it."""
    now, before = ("".join(filter(str.isalnum, each.text.casefold())) for each in (whole, first))
    added_count = len(now) - len(before)
    return added_count > (_WORD_CHARS if now.endswith(before[-_WORD_CHARS:]) else 0)
