"""Takes one request through a table of guards, under one budget for all their extra passes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from macaw.engine import Notice, Pass, Request, Result, Variant
from macaw.recognition.checks import checked
from macaw.recognition.noise import judged

# The budget counts work and never time, so that text does not depend on load. Its unit is one
# encoder position, which is 20 ms of audio. A pass over ordinary speech takes some 135 a second.
POSITIONS_PER_S = 50
POSITIONS_PER_DECODER_STEP = 25
BASE_BUDGET = 3000
BUDGET_PER_S = 150

_OUT_OF_BUDGET = Notice(
    "retry_budget_exhausted",
    "this audio needed too many passes, so words may be wrong or missing",
)
_CUT_OFF = Notice("text_cut_off", "the model kept repeating itself, so words may be missing")


class Guard(NamedTuple):
    name: str
    symptom: Callable[[Request, Pass], bool]
    remedy: Variant | Callable[["Recovery", Request, Pass], Pass]
    """Another pass, which wins if it ends by itself. Or a function that returns the better one."""
    needs: Variant | None = None
    """A pass that the engine must offer, for a remedy that is a function."""
    needs_words: bool = True

    def applies(self, request: Request, best: Pass) -> bool:
        variant = self.needs if callable(self.remedy) else self.remedy
        is_possible = variant in (None, *best.variants) and (best.has_words or not self.needs_words)
        return is_possible and self.symptom(request, best)

    def apply(self, recovery: "Recovery", request: Request, best: Pass) -> Pass:
        if callable(self.remedy):
            return self.remedy(recovery, request, best)
        other = recovery.variant(request, best, self.remedy)
        return other if other.finished and other.result.text else best


class Recovery:
    def __init__(
        self, decode: Callable[[Request], Pass], guards: Sequence[Guard], duration_s: float
    ) -> None:
        self._decode, self._guards = decode, guards
        self._budget = BASE_BUDGET + BUDGET_PER_S * duration_s
        self._extra_passes = 0
        self._trace: list[str] = []
        self.warnings: list[Notice] = []

    @property
    def is_spent(self) -> bool:
        """A pass is never stopped halfway, so the budget is checked between them."""
        return self._budget <= 0

    def first_pass(self, request: Request) -> Pass:
        """The engine's own pass over the audio, which costs the budget nothing."""
        return self._noted(self._decode(request), request)

    def decode(self, request: Request) -> Pass:
        """An extra pass over other audio, such as a part of the request's."""
        return self._charged(self.first_pass(request), request)

    def variant(self, request: Request, best: Pass, variant: Variant) -> Pass:
        """An extra pass over the same audio."""
        return self._charged(self._noted(best.variants[variant](), request), request)

    def guarded(self, request: Request, best: Pass) -> Result:
        """Each guard looks once, in order, at the best pass so far. A partial cannot wait."""
        for guard in () if request.partial else self._guards:
            if not guard.applies(request, best):
                continue
            if self.is_spent:
                self.warnings.append(_OUT_OF_BUDGET)
                break
            self._trace.append(guard.name)
            best = guard.apply(self, request, best)
        if not best.has_words or (request.partial and not best.verdict):
            # A language that was detected in a noise means nothing.
            language = best.result.language if best.result.language_probability == 1 else None
            return Result("", language or request.language, no_speech_probability=1.0)
        if not (best.finished or request.partial):
            self.warnings.append(_CUT_OFF)
        return best.result

    def report(self, result: Result) -> Result:
        """Adds what happened on the way to the result."""
        warnings = tuple({notice.code: notice for notice in self.warnings}.values())
        trace = tuple(self._trace)
        return replace(result, retries=self._extra_passes, trace=trace, warnings=warnings)

    def _noted(self, done: Pass, request: Request) -> Pass:
        result = checked(done.result)
        self._extra_passes += result.retries
        self.warnings += result.warnings
        return judged(replace(done, result=result), request.audio)

    def _charged(self, done: Pass, request: Request) -> Pass:
        self._extra_passes += 1
        work = done.encoder_positions + POSITIONS_PER_DECODER_STEP * done.decoder_steps
        self._budget -= work or POSITIONS_PER_S * request.duration_s
        return done
