"""Finds the voices in a run of samples, in time and memory that grow only as the run does."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from macaw.engine import Notice
from macaw.speakers.replies import voice_of_replies
from macaw.speakers.voice import Floats, Sample, Voice, cosines

COUNT_IGNORED = Notice("speaker_count_ignored", "speaker_count has no effect without diarize")
BLOCK_SAMPLES = 200
"""Only so many are compared each with each. Their voices then join those found so far."""
# Shorter pieces resemble each other more than their speakers, so they help to find no voice.
_MIN_TELLING_S = 0.7
_SURELY_ONE_LIKENESS = 0.85
# Two voices are one above this likeness. A telephone line makes everyone sound more alike.
_ONE_VOICE_LIKENESS = 0.68
_ONE_VOICE_LIKENESS_BY_TELEPHONE = 0.8
# The bar is lower where the lesser voice has said little, or little beside the other: any long
# speech holds a few seconds that sound like someone else.
_ALLOWANCE_AT_ONE_SECOND = 0.5
_ALLOWANCE_PER_LOG_RATIO = 0.04
# It is also lower where one was heard over more background, which makes anyone sound different.
_ALLOWANCE_PER_LOG_CONTRAST = 0.15
_REFINEMENTS = 2
# Whoever asks who is speaking expects at least so many people.
_USUAL_COUNT = 2


def find_voices(samples: Sequence[Sample], count: int | None = None) -> list[Voice]:
    """There may be fewer than `count` where next to nothing was said."""
    return _with_replies(_clustered(samples, count), samples, count or _USUAL_COUNT)


def extend_voices(voices: list[Voice], samples: Sequence[Sample], at_most: int) -> list[Voice]:
    """The voices there are, once one block of samples joins those whose samples are gone."""
    found = _fragments(_telling(samples, 1), 1) if voices else _clustered(samples, None)
    return _with_replies(
        _merged(voices + found, at_most=at_most), samples, min(at_most, _USUAL_COUNT)
    )


def _clustered(samples: Sequence[Sample], count: int | None) -> list[Voice]:
    telling = _telling(samples, count or 1)
    voices: list[Voice] = []
    for first in range(0, len(telling), BLOCK_SAMPLES):
        fragments = _fragments(telling[first : first + BLOCK_SAMPLES], count or 1)
        voices = _merged(voices + fragments, at_least=count or 1)
    for _ in range(_REFINEMENTS):
        voices = _merged(voices, at_least=count or 1, at_most=count)
        voices = _grouped(telling, cosines(telling, voices).argmax(axis=1))
    return voices


def _with_replies(voices: list[Voice], samples: Sequence[Sample], count: int) -> list[Voice]:
    """Short replies are weak evidence, so they can only show a voice that is expected."""
    distinct = _merged(voices)
    if 0 < len(distinct) < count and (replier := voice_of_replies(samples, distinct)):
        return [*_merged(voices, at_least=count - 1, at_most=count - 1), replier]
    return voices


def _telling(samples: Sequence[Sample], at_least: int) -> Sequence[Sample]:
    telling = [sample for sample in samples if sample.length_s >= _MIN_TELLING_S]
    return telling if len(telling) >= at_least else samples


def _fragments(samples: Sequence[Sample], at_least: int) -> list[Voice]:
    """Groups that each surely hold one voice, by average linkage."""
    if len(samples) <= at_least:
        return [Voice.of([sample]) for sample in samples]
    estimates = np.array([sample.embedding / sample.clarity for sample in samples])
    likeness = (estimates @ estimates.T)[np.triu_indices(len(samples), 1)]
    top = max(likeness.max(), _SURELY_ONE_LIKENESS)
    tree = linkage(top - likeness, "average")
    groups = fcluster(tree, top - _SURELY_ONE_LIKENESS, "distance")
    if groups.max() < 2 * at_least - 1:  # With some to spare, since a group may be one odd sample.
        groups = fcluster(tree, 2 * at_least, "maxclust")
    return _grouped(samples, groups)


def _grouped(samples: Sequence[Sample], groups: Iterable[int]) -> list[Voice]:
    members: dict[int, list[Sample]] = {}
    for sample, group in zip(samples, groups, strict=True):
        members.setdefault(group, []).append(sample)
    return list(map(Voice.of, members.values()))


def _merged(voices: list[Voice], at_least: int = 1, at_most: int | None = None) -> list[Voice]:
    voices = list(voices)
    while len(voices) > at_least:
        margins = _margins(voices)
        first, second = sorted(divmod(int(margins.argmax()), len(voices)))
        if margins[first, second] < 0 and len(voices) <= (at_most or len(voices)):
            break
        voices[first] += voices.pop(second)
    return voices


def _margins(voices: list[Voice]) -> Floats:
    """For each pair, how far their likeness lies above the bar for being one voice."""
    estimates = np.array([voice.estimate for voice in voices])
    lengths_s = np.array([voice.length_s for voice in voices])
    is_wideband = np.array([voice.is_wideband for voice in voices])
    log_contrasts = np.log([voice.contrast_db for voice in voices])
    lesser_s = np.minimum.outer(lengths_s, lengths_s)
    bar = (
        np.where(
            np.outer(is_wideband, is_wideband),
            _ONE_VOICE_LIKENESS,
            _ONE_VOICE_LIKENESS_BY_TELEPHONE,
        )
        - _ALLOWANCE_AT_ONE_SECOND / lesser_s**2
        - _ALLOWANCE_PER_LOG_RATIO * np.log(np.maximum.outer(lengths_s, lengths_s) / lesser_s)
        - _ALLOWANCE_PER_LOG_CONTRAST * abs(np.subtract.outer(log_contrasts, log_contrasts))
    )
    margins: Floats = estimates @ estimates.T - bar
    np.fill_diagonal(margins, -np.inf)
    return margins
