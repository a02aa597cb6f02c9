"""A scripted engine with several sentences to correct."""

from macaw.engine import SAMPLE_RATE, Result, Word
from tests.support.engine import ScriptedEngine

SENTENCES = [
    "The mack or flew home.",
    "It cost forty two dollars.",
    "Nobody sang like the mack or.",
]
UNSURE = ("mack", "sang")


class StoryEngine(ScriptedEngine):
    """Spreads `SENTENCES` evenly over whatever it hears."""

    def transcribe(self, request, cancelled):
        texts = " ".join(SENTENCES).split()
        step_s = len(request.audio) / SAMPLE_RATE / len(texts)
        words = tuple(
            Word(f" {text}", at * step_s, (at + 1) * step_s, 0.2 if text in UNSURE else 0.9)
            for at, text in enumerate(texts)
        )
        return Result(" ".join(texts), "en", confidence=0.9, words=words)
