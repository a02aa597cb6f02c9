"""Hot words for a transducer.

The library's search for them is reported to return nothing at times, or words that were not said.
So the plain result stands, and the search may only put a listed term in the place of other words.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from difflib import SequenceMatcher

from macaw.engine import Notice, Word

# The library parts terms at a slash, and reads a number after the other three.
_SYNTAX = re.compile(r"/|(?:^|\s)[:#@]")


class HotWords:
    def __init__(self, terms: Sequence[str], pieces: Iterable[str]) -> None:
        # One letter that the model cannot write would make the library drop the whole list.
        letters = {piece for piece in pieces if len(piece) == 1}
        self.usable = [term for term in terms if set(term) <= letters and not _SYNTAX.search(term)]
        self.for_library = "/".join(self.usable)
        self.warnings: tuple[Notice, ...] = ()
        if left_out := sorted(set(terms) - set(self.usable)):
            message = (
                f"{len(left_out)} of the hot words have characters that this model cannot search"
                f" for, such as {left_out[0][:50]!r}"
            )
            self.warnings = (Notice("hot_words_trimmed", message),)

    def put_into(self, plain: Sequence[Word], searched: Sequence[Word]) -> list[Word]:
        plain_keys, searched_keys = ([_key(w.text) for w in words] for words in (plain, searched))
        listed = set(self._positions_in(searched_keys))
        words: list[Word] = []
        changes = SequenceMatcher(None, plain_keys, searched_keys, autojunk=False).get_opcodes()
        for change, start, end, new_start, new_end in changes:
            old, new = plain[start:end], searched[new_start:new_end]
            is_term = bool(new) and listed.issuperset(range(new_start, new_end))
            if change == "equal":  # The term's capitals count, but not a score with its bonus.
                words += (
                    replace(word, text=new[at].text) if new_start + at in listed else word
                    for at, word in enumerate(old)
                )
            elif is_term and (taken := [word for word in old if _overlaps(word, new)]):
                # Words that the search merely dropped, beside the term, are still words.
                words += (word for word in old if word.end_s <= new[0].start_s)
                words += (word.within(taken[0].start_s, taken[-1].end_s) for word in new)
                words += (word for word in old if word.start_s >= new[-1].end_s)
            else:
                words += old
        return words

    def _positions_in(self, keys: Sequence[str]) -> Iterator[int]:
        terms = {tuple(map(_key, term.split())) for term in self.usable}
        for length in set(map(len, terms)):
            for start in range(len(keys) - length + 1):
                if tuple(keys[start : start + length]) in terms:
                    yield from range(start, start + length)


def piece_scores(pieces: Iterable[str]) -> str:
    """A `bpe.vocab`, which exports lack. With equal scores a term takes the fewest pieces."""
    return "".join(f"{piece.replace(' ', '▁')}\t-1\n" for piece in pieces)


def _key(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


def _overlaps(word: Word, others: Sequence[Word]) -> bool:
    return word.start_s < others[-1].end_s and others[0].start_s < word.end_s
