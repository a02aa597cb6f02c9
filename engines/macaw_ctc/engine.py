"""The engine contract, for a model that labels every frame of audio in one pass."""

import math
import shlex
import sys
from collections.abc import Callable, Mapping
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean
from typing import Any

from macaw.engine import SAMPLE_RATE, Engine, EngineSetup, Request, Result, without_noise
from macaw_ctc.decoding import greedy_words

_CHOICES = {
    "device": ("auto", "cpu", "cuda"),
    "compute_type": ("auto", "float32", "bfloat16", "float16"),
    "vad_filter": ("false",),
}
MIN_AUDIO_S = 0.05  # The convolutions need a few frames.
MIN_DOUBTFUL_CONFIDENCE = 0.85
MIN_DOUBTFUL_LETTERS = 2


class CtcEngine(Engine):
    """It has no decoder to steer, so prompts, hot words, context and temperature do nothing."""

    @classmethod
    def check_config(cls, config: Mapping[str, Any]) -> None:
        for key, value in config.items():
            if key == "language":
                if not isinstance(value, str):
                    raise ValueError(f'language must be a quoted code such as "en", not {value!r}')
            elif key not in _CHOICES:
                raise ValueError(
                    f"unknown key {key!r}; the keys are language, {', '.join(_CHOICES)}"
                )
            elif _plain(value) not in _CHOICES[key]:
                raise ValueError(f"{key} must be one of {', '.join(_CHOICES[key])}, not {value!r}")

    @classmethod
    def uses_gpu(cls, config: Mapping[str, Any]) -> bool:
        _require_packages()
        import torch

        if not torch.cuda.is_available():
            raise ValueError("this torch cannot use CUDA; install a build that suits the driver")
        return True

    @classmethod
    def prepare(cls, source: str, target: Path) -> None:
        _require_packages()
        from macaw_ctc.network import copy_model

        copy_model(source, target)

    def __init__(self, setup: EngineSetup) -> None:
        _require_packages()
        from macaw_ctc.network import Network

        config = {key: _plain(value) for key, value in setup.config.items()}
        self._language = config.get("language")
        device, compute_type = config.get("device", "auto"), config.get("compute_type", "auto")
        self._network = Network(setup.folder, device, compute_type, setup.threads)

    def transcribe(self, request: Request, cancelled: Callable[[], bool]) -> Result:
        return without_noise(partial(self._hear, cancelled=cancelled), request)

    def _hear(self, request: Request, cancelled: Callable[[], bool]) -> Result:
        language = self._language or request.language or next(iter(request.languages), None)
        nothing = Result("", language, no_speech_probability=1.0)
        duration_s = len(request.audio) / SAMPLE_RATE
        if duration_s < MIN_AUDIO_S or not request.audio.any():
            return nothing
        logprobs = self._network.logprobs(request.audio, cancelled)
        words = greedy_words(logprobs, self._network.spellings, duration_s / len(logprobs))
        tokens = tuple(token for word in words for token in word.tokens)
        if not tokens:
            return nothing
        confidence = math.exp(fmean(token.logprob for token in tokens))
        is_clear = confidence >= MIN_DOUBTFUL_CONFIDENCE and len(tokens) >= MIN_DOUBTFUL_LETTERS
        if request.doubtful and not is_clear:
            return nothing
        return Result(
            "".join(word.text for word in words).strip(),
            language,
            confidence=confidence,
            tokens=tokens,
            words=words if request.word_timestamps else (),
        )


def _plain(value: object) -> str:
    return str(value).strip().lower()


def _require_packages() -> None:
    if not (find_spec("torch") and find_spec("transformers")):
        raise ImportError(
            "the ctc engine needs an extra:"
            f" run {shlex.quote(sys.executable)} -m pip install 'macaw-stt[torch]'"
        )
