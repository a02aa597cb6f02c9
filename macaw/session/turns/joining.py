"""Makes one of the speech before a pause and the speech after it: windows, audio and results."""

from dataclasses import replace

import numpy as np

from macaw.audio import Audio
from macaw.engine import Result
from macaw.session.turns.history import SAMPLES_PER_MS
from macaw.session.turns.partials import spaced
from macaw.session.turns.turn import Ending, Window


def joined_window(before: Ending, later: Window) -> Window:
    return replace(later, start_ms=before.window.start_ms, doubtful=False)


def joined_audio(before: Ending, later: Window, audio: Audio) -> Audio:
    """The pause keeps its length, for the words' times. It is silent: a filter may have shut it."""
    assert before.audio is not None
    offset = (later.start_ms - before.window.start_ms) * SAMPLES_PER_MS
    return np.concatenate([np.pad(before.audio, (0, offset - len(before.audio))), audio])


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


def has_more_words(whole: Result, part: Result) -> bool:
    return sum(map(str.isalnum, whole.text)) > sum(map(str.isalnum, part.text))
