"""Finds the voice of someone who has given only short replies, such as "Yes." and "Bye."

Those are too short to cluster. But they fit their own speaker's voice far better than a stranger's,
so replies that fit none of the voices show that one is missing.
"""

from collections.abc import Sequence

import numpy as np

from macaw.speakers.voice import Sample, Voice

_MAX_REPLY_S = 1.0
_MIN_PAUSE_S = 0.2
# A reply's likeness to its own voice is about 0.7, and seldom under these.
_STRANGER_LIKENESS = 0.45
_STRANGER_LIKENESS_BY_TELEPHONE = 0.62
# Evidence is a shortfall in likeness times seconds. Among many replies a few always fall short, so
# those that fit count against it.
_ENOUGH_EVIDENCE = 0.1
_AGAINST_PER_S = 0.04


def voice_of_replies(samples: Sequence[Sample], voices: Sequence[Voice]) -> Voice | None:
    """The samples are in order, on one clock."""
    if not (replies := _replies(samples)):
        return None
    bars = [
        _STRANGER_LIKENESS if voice.is_wideband else _STRANGER_LIKENESS_BY_TELEPHONE
        for voice in voices
    ]
    estimates = np.array([reply.embedding / reply.clarity for reply in replies])
    shortfalls = (bars - estimates @ np.array([voice.estimate for voice in voices]).T).min(axis=1)
    evidence = np.where(shortfalls > 0, shortfalls, -_AGAINST_PER_S) @ [r.length_s for r in replies]
    if evidence < _ENOUGH_EVIDENCE:
        return None
    return Voice.of([reply for reply, each in zip(replies, shortfalls, strict=True) if each > 0])


def _replies(samples: Sequence[Sample]) -> list[Sample]:
    """Those with a pause on both sides. The odd end of a longer speech fits no voice well."""
    ends_s = [-np.inf, *(sample.end_s for sample in samples)]
    starts_s = [*(sample.start_s for sample in samples[1:]), np.inf]
    return [
        sample
        for before_s, sample, after_s in zip(ends_s, samples, starts_s, strict=False)
        if sample.length_s < _MAX_REPLY_S
        and min(sample.start_s - before_s, after_s - sample.end_s) >= _MIN_PAUSE_S
    ]
