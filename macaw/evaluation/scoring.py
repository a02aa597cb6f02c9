"""Word errors: the one way in which Macaw counts them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import jiwer

from macaw.evaluation.normalising import tokens


class AlignedTokens(NamedTuple):
    """Tokens of the reference, and those that a model wrote in their place."""

    said: list[str]
    heard: list[str]

    @property
    def error_count(self) -> int:
        return 0 if self.said == self.heard else max(len(self.said), len(self.heard))


@dataclass(frozen=True)
class Score:
    """One transcript against its reference."""

    alignment: tuple[AlignedTokens, ...]
    substituted: int
    deleted: int
    inserted: int

    @property
    def said(self) -> list[str]:
        return [token for chunk in self.alignment for token in chunk.said]

    @property
    def error_count(self) -> int:
        return self.substituted + self.deleted + self.inserted

    @property
    def errors_by_position(self) -> list[int]:
        """For each token of the reference, and then for its end: an insertion goes to the next."""
        counts = [0]
        for chunk in self.alignment:
            if not chunk.said:
                counts[-1] += len(chunk.heard)
            for _ in chunk.said:
                counts[-1] += chunk.said != chunk.heard
                counts.append(0)
        return counts


def score(reference: str, transcript: str, language: str | None) -> Score:
    said, heard = tokens(reference, language), tokens(transcript, language)
    counted = jiwer.process_words(" ".join(said), " ".join(heard))
    alignment = tuple(
        AlignedTokens(
            said[chunk.ref_start_idx : chunk.ref_end_idx],
            heard[chunk.hyp_start_idx : chunk.hyp_end_idx],
        )
        for chunk in counted.alignments[0]
    )
    return Score(alignment, counted.substitutions, counted.deletions, counted.insertions)


def percent_wrong(scores: Iterable[Score]) -> float:
    """All errors over all tokens said, so a long clip weighs more. Nothing said counts as one."""
    counts = [(each.error_count, len(each.said)) for each in scores]
    return 100 * sum(errors for errors, _ in counts) / max(1, sum(said for _, said in counts))


def error_rate_percent(results: Iterable[tuple[str, str, str | None]]) -> float:
    """Over (reference, transcript, language)."""
    return percent_wrong(score(*result) for result in results)
