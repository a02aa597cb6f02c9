"""Cuts audio at quiet points, and joins the results of its pieces."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from macaw.engine import SAMPLE_RATE, Reading, Request, Result
from macaw.text.expected.readings import joined_readings
from macaw.text.spacing import join_texts, spaced
from macaw.text.words import shifted

_STEP_S = 0.02
_PAUSE_STEPS = 11
_EDGE_REACH_S = 0.2

Span = tuple[float, float]


def piece_of(request: Request, start_s: float, end_s: float) -> Request:
    """Without what only fits the whole: the turns before it, its draft and its end of speech."""
    audio = request.audio[round(start_s * SAMPLE_RATE) : round(end_s * SAMPLE_RATE)]
    return replace(request, audio=audio, speech_end_s=None, context="", earlier=(), draft="")


def halved(
    request: Request,
    span: Span,
    is_too_long: Callable[[float, float], bool],
    edges_s: Sequence[float] = (),
) -> list[Span]:
    """Halves the span, and then each half, until no piece is too long.

    A cut goes just before one of `edges_s` if that is near the middle, because in unbroken speech
    the quietest point is inside a word.
    """
    if not is_too_long(*span):
        return [span]
    middle_s, reach_s = sum(span) / 2, (span[1] - span[0]) / 4
    edge_s = min(edges_s, key=lambda time_s: abs(time_s - middle_s), default=-middle_s)
    if abs(edge_s - middle_s) < reach_s:
        middle_s, reach_s = edge_s - _EDGE_REACH_S, _EDGE_REACH_S
    cut_s = quietest_s(request, middle_s, reach_s)
    halves = pairwise((span[0], cut_s, span[1]))
    return [piece for half in halves for piece in halved(request, half, is_too_long, edges_s)]


def quietest_s(request: Request, near_s: float, reach_s: float) -> float:
    """The middle of the quietest stretch within reach, which is as long as a pause if it can be."""
    size = round(_STEP_S * SAMPLE_RATE)
    steps = np.pad(request.audio, (0, -len(request.audio) % size)).reshape(-1, size)
    width = _PAUSE_STEPS if reach_s > 2 * _EDGE_REACH_S else _PAUSE_STEPS // 2
    # In decibels and under a tapered window, a short gap between two words keeps its middle.
    energy = np.convolve(np.log(np.vecdot(steps, steps) + 1e-6), np.hanning(width + 2), "same")
    first = min(max(0, round((near_s - reach_s) / _STEP_S)), len(energy) - 1)
    return (first + int(energy[first : round((near_s + reach_s) / _STEP_S) + 1].argmin())) * _STEP_S


def join_results(first: Result, second: Result, offset_s: float) -> Result:
    """Of two pieces that were decoded apart. The second starts `offset_s` after the first."""
    words = shifted(second.words, offset_s)
    if not (first.text and second.text):
        return first if first.text else replace(second, words=tuple(words))
    if words:
        [text] = spaced([words[0].text.lstrip()], after=first.text)
        words[0] = replace(words[0], text=text)
    confidences, lengths = zip(*((r.confidence, len(r.text)) for r in (first, second)), strict=True)
    return replace(
        second,
        text=join_texts([first.text, second.text]),
        language=first.language,
        language_probability=first.language_probability,
        confidence=float(np.average(confidences, weights=lengths)),
        tokens=first.tokens + second.tokens,
        words=(*first.words, *words),
        match=None,
        match_confidence=None,
        readings=_joined_readings(first, second),
    )


def _joined_readings(*results: Result) -> tuple[Reading, ...]:
    if not any(each.readings for each in results):
        return ()
    return joined_readings(*(each.readings or (Reading(each.text),) for each in results))
