"""The engine contract, for every kind of model that this package knows."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from macaw.engine import EngineSetup, Notice, Pass, Request, SinglePassEngine, require_extra
from macaw_sherpa.config import parse_config
from macaw_sherpa.layouts import load_model


class SherpaEngine(SinglePassEngine):
    """Prompts, context, prefixes and temperature do nothing: the library takes none of them."""

    @classmethod
    def check_config(cls, config: Mapping[str, Any]) -> None:
        parse_config(config)

    @classmethod
    def uses_gpu(cls, config: Mapping[str, Any]) -> bool:
        return False

    @classmethod
    def prepare(cls, source: str, target: Path) -> None:
        require_extra("sherpa-onnx", "sherpa", "sherpa_onnx")
        from macaw_sherpa.preparation import prepare

        prepare(source, target)

    def __init__(self, setup: EngineSetup) -> None:
        require_extra("sherpa-onnx", "sherpa", "sherpa_onnx")
        config = parse_config(setup.config)
        self._language = config.language
        self._model = load_model(setup.folder, config, setup.threads)
        self.longest_pass_s = self._model.longest_pass_s

    def decode(self, request: Request, check_cancelled: Callable[[], None]) -> Pass:
        """A call into the library cannot be interrupted, so it is checked on both sides."""
        check_cancelled()
        only_language = request.languages[0] if len(request.languages) == 1 else None
        language = request.language or only_language or self._language
        done = self._model.decode(replace(request, language=language))
        check_cancelled()
        if request.hot_words and not self._model.takes_hot_words:
            # The manifest may claim more than its model can do.
            notice = Notice("hot_words_ignored", "this model cannot use hot words")
            return replace(done, result=replace(done.result, warnings=(notice,)))
        return done
