"""How likely it is that a speaker is done, and how long a pause that calls for."""

import math

from macaw.engine import Result
from macaw.session.config import SessionConfig

THRESHOLDS = {"high": 0.55, "medium": 0.7, "low": 0.85}
# Silence is evidence too: each stretch of this length multiplies the odds of an end by e.
SILENCE_PER_LOGIT_MS = 400
_CLOSING_MARKS = tuple(".?!\u3002\uff1f\uff01\u061f\u0964")


def end_probability(result: Result) -> float:
    if not result.text.endswith(_CLOSING_MARKS) or result.text.endswith("..."):
        return 0.15
    return 0.15 + 0.7 * (math.exp(result.tokens[-1].logprob) if result.tokens else 0.5)


def wait_ms(probability: float, config: SessionConfig) -> int:
    """The pause after which the odds of an end reach the threshold."""
    threshold = config.turn_end_threshold or THRESHOLDS[config.turn_eagerness]
    if probability >= threshold:
        return 0
    if threshold == 1 or probability == 0:
        return config.max_turn_silence_ms
    more_ms = round(SILENCE_PER_LOGIT_MS * (_logit(threshold) - _logit(probability)))
    return min(config.min_silence_duration_ms + more_ms, config.max_turn_silence_ms)


def _logit(probability: float) -> float:
    return math.log(probability / (1 - probability))
