"""Moonshine: text alone, with neither times nor probabilities."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from macaw.engine import SAMPLE_RATE, Pass, Request, Result
from macaw_sherpa.config import Config
from macaw_sherpa.model import Model, recognize

# Audio that ends right after a word makes it repeat the word.
_SILENCE_SAMPLES = 4800
# The library stops at 15 tokens a second, which only a loop comes near.
_LOOP_TOKENS_A_SECOND = 13
_LOOP = re.compile(r"(.{2,}?)\1{2,}.{0,40}$")


class Moonshine(Model):
    least_tokens = 32_000  # The library leaves out, in silence, any token that its file lacks.
    # Longer audio costs more for each second, and keeps the worker from a more urgent request.
    longest_pass_s = 12

    def __init__(self, graphs: Sequence[Path], tokens: Path, config: Config, threads: int) -> None:
        from sherpa_onnx import OfflineRecognizer

        self._recognizer = OfflineRecognizer.from_moonshine_v2(
            *map(str, (*graphs, tokens)), num_threads=threads
        )

    def decode(self, request: Request) -> Pass:
        audio = np.pad(request.audio, (0, _SILENCE_SAMPLES))
        heard = recognize(self._recognizer, audio)
        text = " ".join(heard.text.split())
        is_loop = len(heard.tokens) >= _LOOP_TOKENS_A_SECOND * len(audio) / SAMPLE_RATE
        text = _LOOP.sub(r"\1", f" {text}").strip() if is_loop else text
        return Pass(Result(text, request.language), finished=not is_loop)
