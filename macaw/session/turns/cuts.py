"""Moves a forced cut to a gap between two words.

VAD cuts at a quiet point, which may lie inside a word. So the turn is decoded with the speech that
ran on past that point, and its words say where it ends. The cut only moves forwards: no turn
outgrows its limit, and the next cut does not depend on when the result came.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from macaw.audio import Audio
from macaw.engine import EarlierTurn, Result
from macaw.session.config import SessionConfig
from macaw.session.environment import Environment
from macaw.session.turns.history import SAMPLES_PER_MS
from macaw.session.turns.turn import Turn
from macaw.text.words import Word, text_of, tokens_of, whole_words

# A word is heard right only with some of the speech that follows it.
LOOKAHEAD_MS = 640
# The same goes for the first word after the cut, and the speech before it.
_LEAD_IN_MS = 2500
_STEP_MS = 10
_QUIET_STEPS = 5
# An engine's word times are off by about this much.
_TIMING_ERROR_MS = 80
# A gap is judged by its level, and these count as so many decibels.
_CLAUSE_END_WORTH_DB = 10
_NO_LOOKAHEAD_COST_DB = 40
_CLAUSE_ENDS = tuple(",;:.?!\u3001\u3002\uff01\uff0c\uff1a\uff1b\uff1f\u060c\u0964")


def lookahead_ms(config: SessionConfig, environment: Environment) -> int:
    """0 where a cut stays at the quiet point.

    An expected answer is matched against all of a request's audio. Under `manual`, a clear applies
    to the turns that have ended by then, so their ends cannot wait for an engine.
    """
    stays = config.expect or config.commit_strategy == "manual"
    return 0 if stays or not environment.gives_word_times(config.model) else LOOKAHEAD_MS


def settle_cut(turn: Turn, following: Turn) -> None:
    """Ends the turn between two words of its result. The rest is left to the following turn."""
    assert turn.ending
    ending, extent, result = turn.ending, turn.ending.extent, turn.result
    audio, length_ms = ending.audio, extent.end_ms - extent.start_ms
    if turn.decode and result and result.text and audio is not None:
        words = whole_words(result.words)
        count, length_ms = _best_gap(words, audio, length_ms)
        if count < len(words):
            turn.decode.outcome = _with_only(words[:count], result)
        heard = turn.decode.request
        turn.decode.request = replace(heard, audio=heard.audio[: length_ms * SAMPLES_PER_MS])
        turn.parts = _last_words(words[:count], turn.decode.request.audio, result)
        following.draft = text_of(words[count:])
    cut_ms = extent.start_ms + length_ms
    extent = replace(extent, end_ms=cut_ms, speech_end_ms=cut_ms)
    audio = None if audio is None else audio[: length_ms * SAMPLES_PER_MS]
    turn.end(replace(ending, extent=extent, audio=audio, overrun_ms=0))
    following.begin_at(cut_ms)


def _best_gap(words: Sequence[Word], audio: Audio, earliest_ms: int) -> tuple[int, int]:
    """How many words come before the cut, and its time in the audio."""
    levels_db, last_ms = _levels_db(audio), len(audio) // SAMPLES_PER_MS
    choices = []
    for count in range(len(words) + 1 if words else 0):
        from_ms = round(1000 * words[count - 1].end_s) if count else 0
        until_ms = round(1000 * words[count].start_s) if count < len(words) else last_ms
        first = -(-max(from_ms - _TIMING_ERROR_MS, earliest_ms) // _STEP_MS)
        gap_db = levels_db[first : (until_ms + _TIMING_ERROR_MS) // _STEP_MS + 1]
        if len(gap_db):
            shortfalls_ms = _STEP_MS * (first + np.arange(len(gap_db))) + LOOKAHEAD_MS - last_ms
            costs = gap_db + _NO_LOOKAHEAD_COST_DB * shortfalls_ms.clip(min=0) / LOOKAHEAD_MS
            if count and words[count - 1].text.endswith(_CLAUSE_ENDS):
                costs -= _CLAUSE_END_WORTH_DB * (count < len(words))  # A model closes any text.
            cut_ms = _STEP_MS * (first + int(costs.argmin()))
            # Where two gaps share their quietest point, it belongs to the nearer one.
            costs += max(0, from_ms - cut_ms, cut_ms - until_ms) / _TIMING_ERROR_MS
            choices.append((costs.min(), count, cut_ms))
    return min(choices)[1:] if choices else (len(words), last_ms)


def _levels_db(audio: Audio) -> Audio:
    size = _STEP_MS * SAMPLES_PER_MS
    steps = audio[: len(audio) - len(audio) % size].reshape(-1, size)
    powers = np.convolve(np.vecdot(steps, steps), np.ones(_QUIET_STEPS), "same")
    levels_db: Audio = 10 * np.log10(powers + 1e-9)
    return levels_db


def _last_words(words: Sequence[Word], audio: Audio, result: Result) -> tuple[EarlierTurn, ...]:
    from_s = (len(audio) / SAMPLES_PER_MS - _LEAD_IN_MS) / 1000
    if not (last := [word for word in words if word.start_s >= from_s]):
        return ()
    before = words[: -len(last)]
    start_ms = 1000 * (before[-1].end_s + last[0].start_s) / 2 if before else 0
    audio = audio[round(start_ms * SAMPLES_PER_MS) :]
    return (EarlierTurn(audio, text_of(last), result.confidence, result.language, was_cut=True),)


def _with_only(words: Sequence[Word], result: Result) -> Result:
    return replace(result, text=text_of(words), words=tuple(words), tokens=tokens_of(words))
