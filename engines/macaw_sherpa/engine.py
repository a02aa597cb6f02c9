"""The engine contract, for every kind of model that this package knows."""

import shlex
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from macaw.engine import (
    SAMPLE_RATE,
    Engine,
    EngineSetup,
    Notice,
    Request,
    RequestCancelledError,
    Result,
    without_noise,
)
from macaw_sherpa.config import parse_config
from macaw_sherpa.layouts import load_model

MIN_AUDIO_S = 0.1  # The convolutions need a few frames.


class SherpaEngine(Engine):
    """Prompts, context, prefixes and temperature do nothing: the library takes none of them."""

    @classmethod
    def check_config(cls, config: Mapping[str, Any]) -> None:
        parse_config(config)

    @classmethod
    def uses_gpu(cls, config: Mapping[str, Any]) -> bool:
        return False

    @classmethod
    def prepare(cls, source: str, target: Path) -> None:
        _require_package()
        from macaw_sherpa.preparation import prepare

        prepare(source, target)

    def __init__(self, setup: EngineSetup) -> None:
        _require_package()
        config = parse_config(setup.config)
        self._language = config.language
        self._model = load_model(setup.folder, config, setup.threads)

    def transcribe(self, request: Request, cancelled: Callable[[], bool]) -> Result:
        def stop_if_cancelled() -> None:
            if cancelled():
                raise RequestCancelledError

        def hear(request: Request) -> Result:
            stop_if_cancelled()
            result = self._model.hear(request, stop_if_cancelled)
            stop_if_cancelled()
            return result

        only_language = request.languages[0] if len(request.languages) == 1 else None
        request = replace(request, language=request.language or only_language or self._language)
        if len(request.audio) < MIN_AUDIO_S * SAMPLE_RATE or not request.audio.any():
            return Result("", request.language, no_speech_probability=1.0)
        result = without_noise(hear, request)
        if request.hot_words and not self._model.takes_hot_words:
            notice = Notice("hot_words_ignored", "this model cannot use hot words")
            # The manifest may claim more than its model can do.
            result = replace(result, warnings=(*result.warnings, notice))
        return result if request.word_timestamps else replace(result, words=())


def _require_package() -> None:
    if not find_spec("sherpa_onnx"):
        raise ImportError(
            "the sherpa-onnx engine needs an extra:"
            f" run {shlex.quote(sys.executable)} -m pip install 'macaw-stt[sherpa]'"
        )
