"""Tells a word from a noise, for models that write text for either.

VAD lets some barks, sneezes and notes through. They seldom pass at every level and speed, as a
word does, so Silero hears the sound in three ways, and a sound with little voice in it scores
less. Where that leaves doubt, the model's own text decides: a word reads the same at another speed,
and a guess at a noise does not.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from macaw.engine import Pass

Samples = NDArray[np.float32]

FRAME_SAMPLES = 512  # As in `macaw.audio`, which would load the file decoders into each worker.
CERTAIN_PROBABILITY = 0.8
LIKELY_PROBABILITY = 0.7
LEAST_PROBABILITY = 0.6
# Most of a word's loud frames are voiced, and few of a sneeze's. That counts below this score.
_PLAIN_SPEECH_PROBABILITY = 0.9
_USUAL_VOICED_SHARE = 0.75
_VOICING_WEIGHT = 0.4
# Silero's hearings, each as a peak level and a stretch in time.
_HEARINGS = ((0.007, 1.0), (0.18, 1.125), (0.7, 0.9))
_BEST_FRAMES = 3
_LEAD_IN_FRAMES = 10
_LAG_FRAMES = 2
# Blocks overlap, so that no word is only ever heard in halves.
_BLOCK_SAMPLES = 80 * FRAME_SAMPLES
_HOP_SAMPLES = 60 * FRAME_SAMPLES
# A noise seldom passes for speech this long, while speech in a din may never score high.
_SUSTAINED_FRAMES = 40
_REHEARING_STRETCHES = (1.06, 0.94)
_SAME_TEXT_RATIO = 0.8
# So many letters do not come twice by chance, however little Silero hears.
_SENTENCE_LETTERS = 16
# What models write for a sound without words, and write again at any speed.
_SAID_OF_NOISE = re.compile("you|[hm]+|[hu]+m*|ah+|[嗯啊]+|")


class Speech(NamedTuple):
    probability: float
    is_certain: bool


def judged(done: Pass, audio: Samples) -> Pass:
    """A pass without a verdict gets Silero's, or still none where that is in doubt."""
    if done.verdict:
        return done
    result, speech = done.result, weigh(audio)
    if not result.text:
        return replace(done, verdict="unclear" if speech.is_certain else "noise")
    confidence, no_speech = result.confidence or speech.probability, 1 - speech.probability
    words = tuple(replace(w, probability=w.probability or confidence) for w in result.words)
    result = replace(result, confidence=confidence, words=words, no_speech_probability=no_speech)
    return replace(done, result=result, verdict="speech" if speech.is_certain else None)


def weigh(audio: Samples) -> Speech:
    """Stops at the first certain speech, so that a long piece costs no more than a short one."""
    best = 0.0
    for start in range(0, max(1, len(audio) - _BLOCK_SAMPLES + _HOP_SAMPLES), _HOP_SAMPLES):
        block = audio[start : start + _BLOCK_SAMPLES]
        if not block.any():
            continue
        block = block / np.abs(block).max()
        hearings = [_scores(_stretched(block * peak, stretch)) for peak, stretch in _HEARINGS]
        score = float(np.mean([np.sort(each)[-_BEST_FRAMES:] for each in hearings]))
        if score < _PLAIN_SPEECH_PROBABILITY:
            score += _VOICING_WEIGHT * (_voiced_share(block) - _USUAL_VOICED_SHARE)
        best = max(best, score)
        is_sustained = np.median([np.sum(each >= 0.5) for each in hearings]) >= _SUSTAINED_FRAMES
        if best >= CERTAIN_PROBABILITY or is_sustained:
            return Speech(best, True)
    return Speech(best, False)


def holds_up(text: str, audio: Samples, speech: Speech, hear: Callable[[Samples], str]) -> bool:
    """Whether to keep the text of audio that is not certain to be speech."""
    letters = _letters(text)
    if _SAID_OF_NOISE.fullmatch(letters):
        return False
    is_sentence = len(letters) >= _SENTENCE_LETTERS
    if speech.probability < LEAST_PROBABILITY and not is_sentence:
        return False
    rehearings = (_letters(hear(_stretched(audio, stretch))) for stretch in _REHEARING_STRETCHES)
    agreements = (
        SequenceMatcher(None, letters, again, autojunk=False).ratio() >= _SAME_TEXT_RATIO
        for again in rehearings
    )
    is_likely = speech.probability >= LIKELY_PROBABILITY
    return any(agreements) if is_likely or is_sentence else all(agreements)


def _voiced_share(audio: Samples) -> float:
    """Of the loud 40 ms frames, those whose autocorrelation shows a pitch from 67 to 360 Hz."""
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(audio, (0, 640)), 640)[::160]
    products = np.fft.irfft(np.abs(np.fft.rfft(frames, 1280)) ** 2)[:, :240]
    loud = products[products[:, 0] > products[:, 0].max() / 30]
    likeness = (loud / loud[:, :1] / (1 - np.arange(240) / 640))[:, 20:]
    peak = likeness.max(axis=1, keepdims=True)
    period = 20 + (likeness >= 0.9 * peak).argmax(axis=1)
    return float(np.mean((peak[:, 0] > 0.6) & (period >= 44)))


def _scores(audio: Samples) -> Samples:
    from macaw.models.silero import SileroStream  # Only some engines need ONNX Runtime.

    after = -len(audio) % FRAME_SAMPLES + _LAG_FRAMES * FRAME_SAMPLES
    frames = np.pad(audio, (_LEAD_IN_FRAMES * FRAME_SAMPLES, after)).reshape(-1, FRAME_SAMPLES)
    return np.array(SileroStream().score(list(frames)), np.float32)


def _stretched(audio: Samples, stretch: float) -> Samples:
    """Longer and lower by that factor, as a tape played slowly."""
    positions = np.arange(0, len(audio) - 1, 1 / stretch)
    return np.asarray(np.interp(positions, np.arange(len(audio)), audio), np.float32)


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))
