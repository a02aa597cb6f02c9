"""The remedies that listen again for what the client expects. They leave the text as it is."""

import math
from dataclasses import replace
from typing import Any

from macaw.engine import Guide, Pass, Reading, Request
from macaw.recognition.long_numbers import recount
from macaw.recognition.recovery import Recovery
from macaw.text.expected.confidence import OF_DIGITS, OF_PHRASES
from macaw.text.expected.readings import with_shares
from macaw.text.numbers import digits_in

# A count by groups is more often right than one of the whole, but a check may still overrule it.
RECOUNT_LEAD = 1.5
FEW_WORDS = 5
MAX_OTHER_WORDS_SHARE = 0.15


def score_answers(recovery: Recovery, request: Request, best: Pass) -> Pass:
    scored = recovery.variant(request, best, "answers").result
    probability = scored.match_confidence
    confidence = None if probability is None else OF_PHRASES(probability)
    return _with(best, match=scored.match, match_confidence=confidence)


def read_digits(recovery: Recovery, request: Request, best: Pass) -> Pass:
    """This reading finds the four in "for", but may lose a repeat. So it must not be shorter."""
    reading = recount(recovery, request, recovery.variant(request, best, "digits")).result
    rivals = [digits_in(each.text) for each in (reading, best.result)]
    logprobs = [t.logprob for t in reading.tokens if digits_in(t.utf8.decode(errors="ignore"))]
    probability = math.exp(min(logprobs, default=0)) / len(set(rivals) - {""} or {""})
    return _with(best, match=max(rivals, key=len), match_confidence=OF_DIGITS(probability))


def has_guide(request: Request, _: Pass) -> bool:
    return isinstance(request.expect, Guide) and request.task == "transcribe"


def add_readings(recovery: Recovery, request: Request, best: Pass) -> Pass:
    heard = recovery.variant(request, best, "readings").result
    can_prompt = "prompted_readings" in best.variants and not recovery.is_spent
    if can_prompt and _leaves_doubt(request, heard.readings):
        heard = recovery.variant(request, best, "prompted_readings").result
    readings = heard.readings
    if readings and heard.text != best.result.text:  # A long number was counted again.
        lead = max(each.logprob for each in readings) + RECOUNT_LEAD
        readings = (Reading(best.result.text, lead), *readings)
    return _with(best, readings=readings)


def _leaves_doubt(request: Request, readings: tuple[Reading, ...]) -> bool:
    """There is none, or they may hold other words and are too short to give those any context."""
    if not (readings and isinstance(guide := request.expect, Guide)):
        return True
    other_share = sum(share for text, share in with_shares(readings) if guide.cost(text, True))
    return len(readings[0].text.split()) <= FEW_WORDS and other_share > MAX_OTHER_WORDS_SHARE


def _with(best: Pass, **fields: Any) -> Pass:
    return replace(best, result=replace(best.result, **fields))
