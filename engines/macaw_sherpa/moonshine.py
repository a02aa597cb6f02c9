"""Moonshine: text alone, with neither times nor probabilities."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from macaw.engine import SAMPLE_RATE, Request, Result, without_noise
from macaw_sherpa.config import Config
from macaw_sherpa.model import Model, Samples, decode

# Longer audio costs more for each second, and keeps the worker from a more urgent request.
LONGEST_PIECE_S = 12
_PAUSE_SAMPLES = SAMPLE_RATE // 5
# Audio that ends right after a word makes it repeat the word.
_SILENCES_AROUND_S = (0.0, 0.3)
_RETRY_SILENCES_AROUND_S = (0.2, 0.8)
# The library stops at 15 tokens a second, which only a loop comes near.
_LOOP_TOKENS_A_SECOND = 13
_LOOP = re.compile(r"(.{2,}?)\1{2,}.{0,40}$")


class Moonshine(Model):
    least_tokens = 32_000  # The library leaves out, in silence, any token that its file lacks.

    def __init__(self, graphs: Sequence[Path], tokens: Path, config: Config, threads: int) -> None:
        from sherpa_onnx import OfflineRecognizer

        self._recognizer = OfflineRecognizer.from_moonshine_v2(
            *map(str, (*graphs, tokens)), num_threads=threads
        )

    def hear(self, request: Request, stop_if_cancelled: Callable[[], None]) -> Result:
        def hear_piece(piece: Request) -> Result:
            stop_if_cancelled()
            text, is_sound = self._hear_once(piece.audio, _SILENCES_AROUND_S)
            if is_sound or piece.partial:
                return Result(text, piece.language)
            stop_if_cancelled()
            again, _ = self._hear_once(piece.audio, _RETRY_SILENCES_AROUND_S)
            return Result(again or text, piece.language, retries=1)

        pieces = [replace(request, audio=audio) for audio in _pieces(request.audio)]
        if len(pieces) == 1:
            return hear_piece(request)
        # Speech in one piece says nothing of the next, which may be all pause.
        results = [without_noise(hear_piece, piece) for piece in pieces]
        text = " ".join(result.text for result in results if result.text)
        return Result(text, request.language, retries=sum(result.retries for result in results))

    def _hear_once(self, audio: Samples, silences_s: tuple[float, float]) -> tuple[str, bool]:
        """The text, and whether the decoder neither gave up at once nor looped."""
        audio = np.pad(audio, [round(seconds * SAMPLE_RATE) for seconds in silences_s])
        heard = decode(self._recognizer, audio)
        text = " ".join(heard.text.split())
        if len(heard.tokens) >= _LOOP_TOKENS_A_SECOND * len(audio) / SAMPLE_RATE:
            return _LOOP.sub(r"\1", f" {text}").strip(), False
        return text, bool(text)


def _pieces(audio: Samples) -> list[Samples]:
    """Cut at the quietest moment of the middle half, until each piece is short enough."""
    if len(audio) <= LONGEST_PIECE_S * SAMPLE_RATE:
        return [audio]
    quarter = len(audio) // 4
    energies = np.square(audio[quarter:-quarter], dtype=np.float64).cumsum()
    quietest = int((energies[_PAUSE_SAMPLES:] - energies[:-_PAUSE_SAMPLES]).argmin())
    cut = quarter + quietest + _PAUSE_SAMPLES // 2
    return _pieces(audio[:cut]) + _pieces(audio[cut:])
