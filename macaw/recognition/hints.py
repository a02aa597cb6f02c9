"""Checks a text that was decoded with hints against one that was decoded without them.

A prompt, hot words and the turn before all help the model to spell. But they also make words of
any noise, push spoken words out, and make Whisper translate speech into their own language.
"""

from difflib import SequenceMatcher

from macaw.engine import BRIEF_S, Pass, Request
from macaw.recognition.recovery import Recovery
from macaw.text.numbers import with_figures

SURE_CONFIDENCE = 0.45
MAX_NO_SPEECH_PROBABILITY = 0.5
# A token that is aligned with more sound than this may stand for words that were left out.
USUAL_TOKEN_S = 0.6
# A translation that a client's prompt has caused is seldom more confident than this.
TRANSLATED_CONFIDENCE = 0.65
# The text with hints must be nearly as likely as the other, and share some of its words.
MIN_CONFIDENCE_RATIO = 0.74
MIN_SHARED_WORDS = 0.4
# Without its hint, a rare name may come out as this many more words.
SPELLED_OUT_WORDS = 2


def is_sure(done: Pass) -> bool:
    return done.finished and done.result.confidence > SURE_CONFIDENCE


def may_have_leaked(request: Request, hinted: Pass) -> bool:
    result = hinted.result
    may_be_noise = request.doubtful or result.no_speech_probability >= MAX_NO_SPEECH_PROBABILITY
    if may_be_noise or request.duration_s <= BRIEF_S or not is_sure(hinted):
        return True
    may_be_translated = bool(request.prompt or request.hot_words) and (
        result.language != "en" or result.confidence < TRANSLATED_CONFIDENCE
    )
    return hinted.prompted and (may_be_translated or hinted.unexplained_s > USUAL_TOKEN_S)


def check(recovery: Recovery, request: Request, hinted: Pass) -> Pass:
    plain = recovery.variant(request, hinted, "without_hints")
    if not plain.has_words or not plain.verdict:
        return plain
    if not hinted.prompted or _helped(request, hinted, plain):
        return hinted
    can_search = "without_prompt" in hinted.variants
    return recovery.variant(request, hinted, "without_prompt") if can_search else plain


def _helped(request: Request, hinted: Pass, plain: Pass) -> bool:
    bar = MIN_CONFIDENCE_RATIO * max(SURE_CONFIDENCE, plain.result.confidence)
    if not hinted.finished or hinted.result.confidence <= bar:
        return False
    if request.duration_s <= BRIEF_S or not plain.finished:
        return True
    words, plain_words = (list(with_figures(each.result.text)) for each in (hinted, plain))
    slack = SPELLED_OUT_WORDS if request.hot_words or request.prompt else 0
    is_other_text = SequenceMatcher(None, words, plain_words).ratio() < MIN_SHARED_WORDS
    is_translated = is_other_text and len(plain_words) > 2 * SPELLED_OUT_WORDS and is_sure(plain)
    return len(plain_words) <= len(words) + slack and not is_translated
