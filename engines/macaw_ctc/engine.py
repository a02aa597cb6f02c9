"""The engine contract, for a model that labels every frame of audio in one pass."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from macaw.engine import (
    EngineSetup,
    Pass,
    Request,
    Result,
    SinglePassEngine,
    read_config,
    require_extra,
)
from macaw_ctc.decoding import greedy_words

MIN_DOUBTFUL_CONFIDENCE = 0.85


class CtcEngine(SinglePassEngine):
    """It has no decoder to steer, so prompts, hot words, context and temperature do nothing."""

    @classmethod
    def check_config(cls, config: Mapping[str, Any]) -> None:
        _parse_config(config)

    @classmethod
    def uses_gpu(cls, config: Mapping[str, Any]) -> bool:
        require_extra("ctc", "torch", "torch", "transformers")
        import torch

        if not torch.cuda.is_available():
            raise ValueError("this torch cannot use CUDA; install a build that suits the driver")
        return True

    @classmethod
    def prepare(cls, source: str, target: Path) -> None:
        require_extra("ctc", "torch", "torch", "transformers")
        from macaw_ctc.network import copy_model

        copy_model(source, target)

    def __init__(self, setup: EngineSetup) -> None:
        require_extra("ctc", "torch", "torch", "transformers")
        from macaw_ctc.network import Network

        config = _parse_config(setup.config)
        self._language = config.get("language", "").strip().lower()
        device, compute_type = config.get("device", "auto"), config.get("compute_type", "auto")
        self._network = Network(setup.folder, device, compute_type, setup.threads)

    def decode(self, request: Request, check_cancelled: Callable[[], None]) -> Pass:
        language = self._language or request.language or next(iter(request.languages), None)
        logprobs = self._network.logprobs(request.audio, check_cancelled)
        words = greedy_words(logprobs, self._network.spellings, request.duration_s / len(logprobs))
        result = Result.of_words(words, language)
        is_unclear = result.confidence < MIN_DOUBTFUL_CONFIDENCE or len(result.tokens) < 2
        return Pass(result, verdict="noise" if request.doubtful and is_unclear else None)


def _parse_config(config: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(language := config.get("language", ""), str):
        raise ValueError(f'language must be a quoted code such as "en", not {language!r}')
    devices, types = ("auto", "cpu", "cuda"), ("auto", "float32", "bfloat16", "float16")
    return read_config(config, language=(), device=devices, compute_type=types, vad_filter=(False,))
