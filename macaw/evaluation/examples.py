"""The example sentences for a clip: never its own transcript, which would flatter them."""

from collections.abc import Sequence

from macaw.text.examples import MAX_CHARS, MAX_SENTENCES
from macaw.text.ngrams import said_words
from macaw.text.script.reader import spoken_text


class HeldOutExamples:
    def __init__(self, sentences: Sequence[str]) -> None:
        """Of more sentences than a request takes, it keeps some that are evenly spread."""
        step = 1
        while len(kept := sentences[::step]) > MAX_SENTENCES or sum(map(len, kept)) > MAX_CHARS:
            if len(kept) == 1:
                break
            step += 1
        self._sentences = [(sentence, _comparable(spoken_text(sentence))) for sentence in kept]
        self.count = len(kept)

    def for_reference(self, reference: str) -> list[str]:
        """Without those that hold the reference or are a part of it, however they are written."""
        said = _comparable(reference)
        return [
            sentence
            for sentence, words in self._sentences
            if words not in said and said not in words
        ]


def _comparable(text: str) -> str:
    return f" {' '.join(said_words(text))} ".replace(" '", "")
