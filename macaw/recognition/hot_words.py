"""Checks that no hot word took the place of an ordinary word that was heard right.

A short list of hot words goes into the prompt. From there a term is copied wherever something like
it is said, however clear that is. A search alone weighs each term against the sound.
"""

from collections.abc import Sequence
from difflib import SequenceMatcher

from macaw.engine import Pass, Request, Word
from macaw.recognition.recovery import Recovery

MAX_PROMPTED_TERMS = 24
# Where a rare term was really said, the model is less sure than this of the words it writes for it.
SURE_WORD_LOGPROB = -0.5


def may_be_copied(request: Request, hinted: Pass) -> bool:
    terms = request.hot_words
    return len(terms) <= MAX_PROMPTED_TERMS and any(term in hinted.result.text for term in terms)


def check(recovery: Recovery, request: Request, hinted: Pass) -> Pass:
    plain = recovery.variant(request, hinted, "without_hints").result.words
    listed = {_letters(part) for term in request.hot_words for part in (term, *term.split())}
    before, after = ([_letters(w.text) for w in words] for words in (plain, hinted.result.words))
    for change, start, end, first, last in SequenceMatcher(None, before, after).get_opcodes():
        is_respelled = "".join(before[start:end]) == "".join(after[first:last])
        has_term = change == "replace" and not listed.isdisjoint(after[first:last])
        if has_term and not is_respelled and _are_sure_and_ordinary(plain[start:end]):
            searched = recovery.variant(request, hinted, "without_prompt")
            return searched if searched.finished and searched.result.text else hinted
    return hinted


def _are_sure_and_ordinary(words: Sequence[Word]) -> bool:
    """A name is not ordinary: whoever lists "Kathryn" wants it for the surest "Catherine"."""
    return all(
        word.text.islower()
        and sum(token.logprob for token in word.tokens if token.utf8.strip(b" ,.?!"))
        > SURE_WORD_LOGPROB
        for word in words
    )


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))
