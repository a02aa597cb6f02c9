"""The engine class. The gateway imports it, so all that is heavy is imported on use."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from macaw.workers.contract import Engine, EngineSetup, Request, RequestCancelledError, Result
from macaw_whisper.config import Config


class WhisperEngine(Engine):
    @classmethod
    def check_config(cls, config: Mapping[str, Any]) -> None:
        Config.parse(config)

    @classmethod
    def prepare(cls, source: str, target: Path) -> None:
        from macaw_whisper.preparation import prepare

        prepare(source, target)

    def __init__(self, setup: EngineSetup) -> None:
        from macaw_whisper.runtimes import load_network
        from macaw_whisper.vocabulary import Vocabulary

        self._config = Config.parse(setup.config)
        self._vocabulary = Vocabulary(setup.folder)
        self._network = load_network(setup, self._config, self._vocabulary)

    def transcribe(self, request: Request, cancelled: Callable[[], bool]) -> Result:
        from macaw_whisper.hearing import Listener
        from macaw_whisper.transcriber import Transcriber

        def check_cancelled() -> None:
            if cancelled():
                raise RequestCancelledError

        short_window = self._config.short_window
        listener = Listener(self._network, self._vocabulary, short_window, check_cancelled)
        return Transcriber(listener).transcribe(request)
