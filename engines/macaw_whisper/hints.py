"""One token budget for hot words, the prompt and the context."""

from macaw.workers.contract import Request
from macaw_whisper.vocabulary import Vocabulary

# Of the decoder's 448 positions, this leaves 283 for the text.
BUDGET_TOKENS = 160
CONTEXT_TOKENS = 32


def hint_tokens(request: Request, vocabulary: Vocabulary) -> list[int]:
    """What the decoder is told was said before the audio.

    Hot words are kept whole, from the first on; the prompt and the context keep their ends.
    Hot words and the prompt are each sure of half the budget, and the context gets what is left.
    """
    prompt = vocabulary.encode(request.prompt)
    room = BUDGET_TOKENS - min(len(prompt), BUDGET_TOKENS // 2)
    hints: list[int] = []
    for word in dict.fromkeys(filter(None, map(str.strip, request.hot_words))):
        ids = vocabulary.encode(f"{word},")
        if len(hints) + len(ids) <= room:
            hints += ids
    hints += _ending(prompt, BUDGET_TOKENS - len(hints), vocabulary)
    room = min(CONTEXT_TOKENS, BUDGET_TOKENS - len(hints))
    return hints + _ending(vocabulary.encode(request.context), room, vocabulary)


def _ending(ids: list[int], room: int, vocabulary: Vocabulary) -> list[int]:
    """The last tokens that fit, from the start of a word where the script has spaces."""
    if len(ids) <= room:
        return ids
    ids = ids[len(ids) - room :]
    starts = (index for index, token in enumerate(ids[:8]) if vocabulary.utf8(token)[:1] == b" ")
    return ids[next(starts, 0) :]
