"""Places a script's words on the heard ones, and finds the gaps where only the audio can tell."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import accumulate, pairwise, product
from typing import NamedTuple

from macaw.batch.alignment.anchors import find_anchors, gaps_between, key_of
from macaw.batch.segments import is_sentence_end
from macaw.text.numbers import with_figures
from macaw.text.script.words import ScriptWord
from macaw.text.transcript import Segment
from macaw.text.words import Word, whole_words

# Words that are spelled this much alike are the same speech, such as "Harangue" and "her rang".
_SAME_SPEECH_LIKENESS = 0.7
_MISHEARD_LIKENESS = 0.35
_MAX_RESPELLED_WORDS = 3
_MAX_COMPARED_WORDS = 30
# Two texts of the same speech differ in length by no more than this.
_LENGTH_FACTOR = 1.6
_LENGTH_SLACK_LETTERS = 8
_LETTERS_PER_FIGURE = 4
_EDGE_PAUSE_S = 0.2


class Gap(NamedTuple):
    """Words of the script, and the words that were heard in their place."""

    script: range
    heard: range


class Placement:
    """Indexes of the script count only its words that have a sound, and no lone marks."""

    def __init__(self, script: Sequence[ScriptWord], segments: Sequence[Segment]) -> None:
        self.indexes = [at for at, word in enumerate(script) if key_of(word.text)]
        """Where each of those stands among all the script's words."""
        self.script = [script[at] for at in self.indexes]
        self._segments = segments
        heard = (word for segment in segments for word in whole_words(segment.words))
        self.heard = [word for word in heard if key_of(word.text)]
        self.found: dict[int, Word] = {}
        """By index, the words of the script that were said, with their times."""
        self.unscripted = set(range(len(self.heard)))
        self._script_keys = [key_of(word.text) for word in self.script]
        self._heard_keys = [key_of(word.text) for word in self.heard]
        self._starts_sentence = [True, *map(_is_boundary, pairwise(self.script)), True]
        anchors = find_anchors(self._script_keys, self._heard_keys, self._starts_sentence)
        for at, place in anchors:
            self.accept(Gap(range(at, at + 1), range(place, place + 1)))
        between = gaps_between(anchors, (len(self.script), len(self.heard)))
        self.gaps = [
            part
            for ranges in between
            for part in self._divided(self._without_respellings(Gap(*ranges)))
            if part.script
        ]

    def accept(self, gap: Gap) -> None:
        """The script's words take the time of the heard ones, by their letters."""
        heard = [self.heard[at] for at in gap.heard]
        timed = spread([self.script[at].text for at in gap.script], heard)
        self.found.update(zip(gap.script, timed, strict=True))
        self.unscripted.difference_update(gap.heard)

    def settle(self, gap: Gap, forced: Sequence[Word]) -> None:
        """Takes those of the gap's words that fit the audio, as a forced pass timed them."""
        logprob = sum(token.logprob for word in forced for token in word.tokens)
        if logprob > -3 - 0.6 * self._sizes(gap)[0] or self._is_misheard(gap):
            self.found.update(zip(gap.script, forced, strict=True))
            covered = (at for at in gap.heard if any(_covers(w, self.heard[at]) for w in forced))
            self.unscripted.difference_update(covered)

    def settle_by_spelling(self) -> None:
        """For a model that cannot be given a text. A few words in the place of as many others
        were more likely misheard than replaced.
        """
        for gap in self.gaps:
            if self._is_misheard(gap):
                self.accept(gap)

    def _is_misheard(self, gap: Gap) -> bool:
        return self.is_even(gap) and self.likeness(gap) >= _MISHEARD_LIKENESS

    def unheard_asides(self) -> set[int]:
        """Those of which most words were not found."""
        balances = Counter[int]()
        for at, word in enumerate(self.script):
            if word.aside is not None:
                balances[word.aside] += 1 if at in self.found else -1
        return {aside for aside, balance in balances.items() if balance < 0}

    def language_at(self, time_s: float) -> str | None:
        after = bisect_right(self._segments, time_s, key=lambda segment: segment.start_s)
        return self._segments[max(0, after - 1)].language if self._segments else None

    def likeness(self, gap: Gap) -> float:
        """From 0 to 1, by spelling. A number is the same in words as in figures."""
        if not (gap.script and gap.heard) or max(map(len, gap)) > _MAX_COMPARED_WORDS:
            return 0.0
        texts = (
            "".join(self.script[at].text for at in gap.script),
            "".join(self.heard[at].text for at in gap.heard),
        )
        spellings = [tuple(map(key_of, texts))]
        spellings.append(tuple(key_of("".join(with_figures(text))) for text in texts))
        return max(SequenceMatcher(None, a[:200], b[:200]).ratio() for a, b in set(spellings))

    def is_even(self, gap: Gap) -> bool:
        """Whether its two sides are about as long to say."""
        sizes = sorted(self._sizes(gap))
        return sizes[1] <= _LENGTH_FACTOR * sizes[0] + _LENGTH_SLACK_LETTERS

    def _sizes(self, gap: Gap) -> tuple[int, int]:
        return (
            sum(spoken_letters(self._script_keys[at]) for at in gap.script),
            sum(spoken_letters(self._heard_keys[at]) for at in gap.heard),
        )

    def _without_respellings(self, gap: Gap) -> Gap:
        """Accepts what is only spelled differently, from both ends of the gap inwards."""
        if self.likeness(gap) == 1:
            self.accept(gap)
            return Gap(gap.script[:0], gap.heard[:0])
        counts = range(1, _MAX_RESPELLED_WORDS + 1)
        for from_end in (False, True):
            while gap.script and gap.heard:
                splits = {_split(gap, a, b, from_end): 0 for a, b in product(counts, counts)}
                scored = [(self.likeness(edge), edge, rest) for edge, rest in splits]
                likeness, edge, rest = max(scored, key=lambda each: each[0])
                if likeness < _SAME_SPEECH_LIKENESS or not self._goes_on(gap, from_end):
                    break
                self.accept(edge)
                gap = rest
        return gap

    def _goes_on(self, gap: Gap, from_end: bool) -> bool:
        """Whether the gap's edge is likely to be the same speech on both sides."""
        at = gap.script.stop if from_end else gap.script.start
        return not self._starts_sentence[at] or self.is_even(gap)

    def _divided(self, gap: Gap) -> Iterator[Gap]:
        """Where one side has a passage that the other lacks, the sentences around it go on into
        the gap, and take some of the heard words.
        """
        if self.is_even(gap):
            yield gap
            return
        cuts = [at for at in (*gap.script, gap.script.stop) if self._starts_sentence[at]]
        head_count = cuts[0] - gap.script.start if cuts else len(gap.script)
        tail_count = gap.script.stop - cuts[-1] if cuts else len(gap.script)
        head, rest = self._fitted(gap, head_count, from_end=False)
        if not cuts:  # It is all one sentence, and may belong to either end.
            tail, _ = self._fitted(gap, tail_count, from_end=True)
            yield max(head, tail, key=self.likeness)
            return
        tail, middle = self._fitted(rest, tail_count, from_end=True)
        yield from (head, middle, tail)

    def _fitted(self, gap: Gap, count: int, from_end: bool) -> tuple[Gap, Gap]:
        """So many words at one end of the script, with the heard ones that fit them best."""

        def fit(split: tuple[Gap, Gap]) -> float:
            edge = split[0]
            own, heard = self._sizes(edge)
            cut = edge.heard.start if from_end else edge.heard.stop
            is_inner = gap.heard.start < cut < gap.heard.stop
            pause_s = self.heard[cut].start_s - self.heard[cut - 1].end_s if is_inner else 1
            is_at_pause = bool(edge.heard) and pause_s >= _EDGE_PAUSE_S
            return self.likeness(edge) - abs(own - heard) / (own + heard + 1) + is_at_pause / 3

        most = min(len(gap.heard), 2 * count + 2 if count else 0)
        fewest = min(most, count // 2 if count <= _MAX_COMPARED_WORDS else most)
        return max((_split(gap, count, n, from_end) for n in range(fewest, most + 1)), key=fit)


def spoken_letters(key: str) -> int:
    return len(key) + (_LETTERS_PER_FIGURE - 1) * sum(map(str.isdecimal, key))


def spread(texts: Sequence[str], words: Sequence[Word]) -> list[Word]:
    """Each text takes its share of the words' letters, and the times that those have."""
    if len(texts) == len(words):
        return [replace(word, text=text) for text, word in zip(texts, words, strict=True)]
    edges = [0, *accumulate(max(1, len(key_of(word.text))) for word in words)]
    own_edges = [0, *accumulate(max(1, len(key_of(text))) for text in texts)]

    def time_s(index: int, letters: float) -> float:
        share = (letters - edges[index]) / (edges[index + 1] - edges[index])
        return words[index].start_s + share * (words[index].end_s - words[index].start_s)

    timed = []
    shares = pairwise(edge * edges[-1] / own_edges[-1] for edge in own_edges)
    for text, (start, end) in zip(texts, shares, strict=True):
        first, last = bisect_right(edges, start) - 1, bisect_left(edges, end) - 1
        own = words[first : last + 1]
        word = replace(own[0], text=text, start_s=time_s(first, start), end_s=time_s(last, end))
        timed.append(replace(word, tokens=tuple(token for each in own for token in each.tokens)))
    return timed


def _split(gap: Gap, script_count: int, heard_count: int, from_end: bool) -> tuple[Gap, Gap]:
    """The words at one end of it, and the rest."""
    script, heard = gap
    if not from_end:
        edge = Gap(script[:script_count], heard[:heard_count])
        return edge, Gap(script[script_count:], heard[heard_count:])
    a, b = max(0, len(script) - script_count), max(0, len(heard) - heard_count)
    return Gap(script[a:], heard[b:]), Gap(script[:a], heard[:b])


def _covers(word: Word, heard: Word) -> bool:
    return (
        min(word.end_s, heard.end_s) - max(word.start_s, heard.start_s)
        >= (heard.end_s - heard.start_s) / 3
    )


def _is_boundary(neighbours: tuple[ScriptWord, ScriptWord]) -> bool:
    before, word = neighbours
    return word.starts_line or is_sentence_end(before.text)
