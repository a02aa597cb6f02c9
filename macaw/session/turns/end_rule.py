"""How likely it is that a speaker is done, and how long a pause that calls for.

Each cue adds to the log-odds of an end. Only the lists of words are English.
"""

import math
import re

from macaw.engine import Result, ValueKind
from macaw.session.config import SessionConfig
from macaw.text.expected.kinds import Progress
from macaw.text.numbers import digits_in

THRESHOLDS = {"high": 0.7, "medium": 0.85, "low": 0.93}
# Silence is a cue too: each stretch of this length adds one.
SILENCE_PER_LOGIT_MS = 450

QUESTION_LOGIT = 3.0
UNFINISHED_LOGIT = -1.5
SIGN_OFF_LOGIT = 1.7
DIGITS_LOGIT = -0.7
# Whisper closes most pauses with a full stop, so only one that it is surer of than usual counts.
USUAL_STOP_PROBABILITY = 0.8
STOP_WEIGHT = 0.45
# A lone "Hi" or "Okay" mostly opens a turn, and a longer stretch of speech more often closes one.
USUAL_SPEECH_MS = 1300
SPEECH_RANGE_MS = (400, 4000)
SPEECH_WEIGHT = 0.45
TURN_MODEL_WEIGHT = 0.25
# No one cue is trusted beyond this.
MAX_CERTAINTY = 0.95
# After a value that is long enough, but is not valid or could be longer.
AFTERTHOUGHT_MS = 1500

_QUESTION_MARKS = tuple("?\uff1f\u061f\u037e")
_STOPS = tuple(".\u3002\u0964\u06d4")
_OPEN_MARKS = ("..", *",:-\u2013\u2014\u2026\u3001\uff0c\u060c")
_QUOTES = "\"')\u2019\u201c\u201d\u00bb\u300d "
_DANGLING = re.compile(
    r"\b(an?|the|my|y?our|their|and|or|but|because|if|of|to|for|with|from|at|um+|uh+m?|er)$"
)
_SIGN_OFF = re.compile(
    r"\b(please|(thanks|thank you)( \w+ much)?|(good)?bye|(good|great|nice) day)$"
)


def end_probability(result: Result, speech_ms: int, turn_model: float | None = None) -> float:
    """`speech_ms` is of the speech since the last pause, and `turn_model` its probability."""
    shortest_ms, longest_ms = SPEECH_RANGE_MS
    odds = SPEECH_WEIGHT * math.log(min(max(speech_ms, shortest_ms), longest_ms) / USUAL_SPEECH_MS)
    odds += _text_logit(result)
    if turn_model is not None:
        odds += TURN_MODEL_WEIGHT * _cautious_logit(turn_model)
    return round(1 / (1 + math.exp(-odds)), 4)


def wait_ms(probability: float, config: SessionConfig) -> int:
    """The pause after which the odds of an end reach the threshold."""
    threshold = config.turn_end_threshold or THRESHOLDS[config.turn_eagerness]
    if probability >= threshold:
        return 0
    if threshold == 1 or probability == 0:
        return config.max_turn_silence_ms
    more_ms = round(SILENCE_PER_LOGIT_MS * (_logit(threshold) - _logit(probability)))
    return min(config.min_silence_duration_ms + more_ms, config.max_turn_silence_ms)


def value_wait_ms(progress: Progress, value: ValueKind) -> int:
    """The pause that ends a turn which holds some of an awaited value."""
    if progress == "begun":
        return value.max_pause_ms
    return min(AFTERTHOUGHT_MS, value.max_pause_ms) if progress == "may_go_on" else 0


def _text_logit(result: Result) -> float:
    """No mark at all says nothing, for some engines and languages have none."""
    text = result.text.rstrip(_QUOTES)
    is_scored = bool(result.tokens) and text == result.text
    mark = math.exp(min(result.tokens[-1].logprob, 0)) if is_scored else USUAL_STOP_PROBABILITY
    if text.endswith(_QUESTION_MARKS):
        return QUESTION_LOGIT * mark
    words = text.rstrip(".!").casefold()
    is_english = result.language in ("en", None)
    if text.endswith(_OPEN_MARKS) or (is_english and _is_dangling(text, words)):
        return UNFINISHED_LOGIT
    odds = 0.0
    if text.endswith(_STOPS):
        odds = STOP_WEIGHT * (_cautious_logit(mark) - _logit(USUAL_STOP_PROBABILITY))
    if is_english and _SIGN_OFF.search(words):
        return odds + SIGN_OFF_LOGIT
    return odds + DIGITS_LOGIT * _ends_in_digits(words)


def _is_dangling(text: str, words: str) -> bool:
    return bool(_DANGLING.search(words)) and not text.rstrip(".").endswith(" A")  # As in "plan A".


def _ends_in_digits(text: str) -> bool:
    """As when a long number is read out in groups. An amount of money is whole."""
    last = text.split()[-3:]
    if not last or last[-1][0] in "$\u00a3\u20ac" or not digits_in(last[-1]):
        return False
    return len(digits_in(" ".join(last))) >= 3


def _cautious_logit(probability: float) -> float:
    return _logit(min(max(probability, 1 - MAX_CERTAINTY), MAX_CERTAINTY))


def _logit(probability: float) -> float:
    return math.log(probability / (1 - probability))
