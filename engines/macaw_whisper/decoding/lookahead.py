"""Guesses the token after next, where there is no draft.

After a wrong word, Whisper takes it as misheard and goes on with the word that follows. So what it
predicts after one step's wrong guess is a fair guess for the next step.
"""

import math
from collections.abc import Mapping

from macaw_whisper.decoding.token_tree import Logprobs, Node
from macaw_whisper.vocabulary import Vocabulary

# It may also take the wrong word for one too many, and offer the right one or its rivals again.
_RIVAL_LOGPROB = math.log(0.05)
_SAME_WORD_BYTES = 3


class Lookahead:
    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        # With nothing to go by. Mostly wrong, but they prepare the next guess.
        self._first, self._filler = (vocabulary.encode(word)[0] for word in ("It", "the"))

    def guess_after(self, node: Node, seen: Mapping[Node, Logprobs]) -> Node:
        parent, end = node.parent, self._vocabulary.end
        if parent is None or node.token > end:
            return node.child(self._first)
        wrong = next((sibling for sibling in parent.children.values() if sibling in seen), None)
        if wrong is None or parent not in seen:
            return node.child(self._filler)
        rivals = {token for token, logprob in seen[parent].items() if logprob > _RIVAL_LOGPROB}
        said = self._opening(node.token)
        others = (token for token in seen[wrong] if token != end and token not in rivals)
        return node.child(next((t for t in others if self._opening(t) != said), self._filler))

    def _opening(self, token: int) -> bytes:
        return self._vocabulary.utf8(token).strip().lower()[:_SAME_WORD_BYTES]
