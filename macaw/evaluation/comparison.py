"""The figures of several models on the same clips."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import mode
from typing import Any

import numpy as np

from macaw.errors import InvalidInputError
from macaw.evaluation.clips import Clip
from macaw.evaluation.missed import MissedWord, missed_words, written_forms
from macaw.evaluation.scoring import Score, percent_wrong, score
from macaw.evaluation.transcriber import ClipResult, Delays, EvalOptions
from macaw.evaluation.uncertainty import Interval, gap_interval, rate_interval
from macaw.text.languages import parse_language
from macaw.text.spacing import starts_unspaced


@dataclass
class ModelRun:
    """What one model made of the clips, before it is scored."""

    model: str
    clips: dict[Clip, ClipResult] = field(default_factory=dict)
    peak_memory_mb: float | None = None
    delays: Delays | None = None
    has_examples: bool = False

    @property
    def name(self) -> str:
        return f"{self.model} with examples" if self.has_examples else self.model


@dataclass(frozen=True)
class ModelResult:
    run: ModelRun
    scores: list[Score]
    interval: Interval | None
    gap_interval: Interval | None
    """Of how much higher its rate is than the best model's. None for that one."""
    speed: float
    """Seconds of audio a second."""
    missed: list[MissedWord]

    @property
    def percent(self) -> float:
        return percent_wrong(self.scores)

    @property
    def is_clearly_worse(self) -> bool:
        return self.gap_interval is not None and self.gap_interval.low > 0

    @property
    def latency_ms(self) -> dict[str, int] | None:
        delays = self.run.delays
        if not delays or not delays.final_s:
            return None
        return {
            f"{name}_p{rank}": round(1000 * float(np.percentile(seconds, rank)))
            for name, seconds in (("final", delays.final_s), ("first_text", delays.first_text_s))
            for rank in (50, 95)
        }


class Comparison:
    """Counts only the clips that every model heard."""

    def __init__(
        self,
        runs: Sequence[ModelRun],
        options: EvalOptions,
        left_out: Sequence[tuple[str, str]] = (),
    ) -> None:
        self.options, self.left_out = options, left_out
        self.clips = [clip for clip in runs[0].clips if all(clip in run.clips for run in runs)]
        self.audio_s = sum(runs[0].clips[clip].audio_s for clip in self.clips)
        languages = _languages(self.clips, runs, options)
        all_scores = [
            [score(clip.reference, run.clips[clip].text, languages[clip]) for clip in self.clips]
            for run in runs
        ]
        said = [token for each in all_scores[0] for token in each.said]
        if not said:
            raise InvalidInputError("no clip that every model heard has words in its transcript")
        self.token_count = len(said)
        is_unspaced = 2 * sum(map(starts_unspaced, said)) > len(said)
        self.unit = "character" if is_unspaced else "word"
        best = min(all_scores, key=percent_wrong)
        spellings = written_forms((clip.reference, languages[clip]) for clip in self.clips)
        self.results = [
            ModelResult(
                run,
                scores,
                rate_interval(scores),
                None if scores is best else gap_interval(scores, best, math.comb(len(runs), 2)),
                self.audio_s / sum(run.clips[clip].elapsed_s for clip in self.clips),
                missed_words(scores, spellings),
            )
            for run, scores in zip(runs, all_scores, strict=True)
        ]
        self.best = next(result for result in self.results if result.scores is best)

    def as_json(self, result: ModelResult) -> dict[str, Any]:
        run = result.run
        versus_best = {
            "model": self.best.run.model,
            "examples": self.best.run.has_examples,
            "difference": round(result.percent - self.best.percent, 2),
            "interval": _rounded(result.gap_interval),
            "more_than_noise": result.is_clearly_worse,
        }
        return {
            "model": run.model,
            "examples": run.has_examples,
            "wer": round(result.percent, 2),
            "wer_interval": _rounded(result.interval),
            "unit": self.unit,
            "reference_length": self.token_count,
            "substituted": sum(each.substituted for each in result.scores),
            "deleted": sum(each.deleted for each in result.scores),
            "inserted": sum(each.inserted for each in result.scores),
            "versus_best": None if result is self.best else versus_best,
            "live": self.options.live,
            "audio_s": round(self.audio_s, 2),
            "speed": round(result.speed, 2),
            "peak_memory_mb": run.peak_memory_mb and round(run.peak_memory_mb),
            "latency_ms": result.latency_ms,
            "timed_turns": len(run.delays.final_s) if run.delays else 0,
            "missed_words": [each._asdict() for each in result.missed],
            "clips": [
                {
                    "name": clip.name,
                    "errors": scored.error_count,
                    "reference_length": len(scored.said),
                    "reference": clip.reference,
                    "text": run.clips[clip].text,
                }
                for clip, scored in zip(self.clips, result.scores, strict=True)
            ],
            "left_out": [{"name": name, "reason": reason} for name, reason in self.left_out],
        }


def _rounded(interval: Interval | None) -> list[float] | None:
    return [round(bound, 2) + 0.0 for bound in interval] if interval else None


def _languages(
    clips: list[Clip], runs: Sequence[ModelRun], options: EvalOptions
) -> dict[Clip, str | None]:
    """By whose rules each clip is normalised: the same for every model."""
    given = "en" if options.translate else parse_language(options.language_tag)
    guesses = {clip: [code for run in runs if (code := run.clips[clip].language)] for clip in clips}
    usual = mode([code for codes in guesses.values() for code in codes] or [None])

    def detected(clip: Clip) -> str | None:
        # On a word or two, models often guess wrong.
        is_short = len(clip.reference.split()) < 5 and clip.reference.isascii()
        is_usual = usual in guesses[clip] or (is_short and usual == "en")
        return mode(guesses[clip]) if guesses[clip] and not is_usual else usual

    return {clip: given or parse_language(clip.language_tag) or detected(clip) for clip in clips}
