"""The engine class. The gateway imports it, so all that is heavy is imported on use."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from macaw.engine import LANGUAGES, EngineSetup, Notice, Pass, Request, SinglePassEngine
from macaw_whisper.config import Config
from macaw_whisper.runtimes.cuda import check_cuda

_PROMPTED_BYTES = 400
# An English-only vocabulary is one token shorter, so its language tokens begin before this.
_FIRST_MULTILINGUAL_TOKEN = 50259


class WhisperEngine(SinglePassEngine):
    forces_text = True

    @classmethod
    def check_config(cls, config: Mapping[str, Any]) -> None:
        Config.parse(config)

    @classmethod
    def check_hot_words(
        cls, config: Mapping[str, Any], hot_words: tuple[str, ...]
    ) -> tuple[Notice, ...]:
        """Where only the worker knows the runtime, each result says what was left out."""
        is_prompted = not cls.is_steerable(config)
        if is_prompted and sum(len(word.encode()) + 2 for word in hot_words) > _PROMPTED_BYTES:
            message = "this model takes hot words as a prompt, which holds only the first few dozen"
            return (Notice("hot_words_trimmed", message),)
        return ()

    @classmethod
    def is_steerable(cls, config: Mapping[str, Any]) -> bool:
        parsed = Config.parse(config)
        return parsed.compute_type == "auto" and parsed.device != "cuda"

    @classmethod
    def languages(cls, folder: Path) -> tuple[str, ...]:
        try:
            tokens = json.loads((folder / "config.json").read_bytes())["lang_ids"]
        except (OSError, ValueError, KeyError):
            tokens = ()
        if tokens and tokens[0] < _FIRST_MULTILINGUAL_TOKEN:
            return ("en",)
        # Cantonese came last, with large-v3.
        has_cantonese = len(tokens or ()) >= len(LANGUAGES)
        return tuple(code for code in LANGUAGES if code != "yue" or has_cantonese)

    @classmethod
    def uses_gpu(cls, config: Mapping[str, Any]) -> bool:
        check_cuda()
        return True

    @classmethod
    def prepare(cls, source: str, target: Path) -> None:
        from macaw_whisper.preparation import prepare

        prepare(source, target)

    def __init__(self, setup: EngineSetup) -> None:
        from macaw_whisper.model import Model
        from macaw_whisper.runtimes.choice import load_network
        from macaw_whisper.vocabulary import Vocabulary

        config, vocabulary = Config.parse(setup.config), Vocabulary(setup.folder)
        network = load_network(setup, config, vocabulary)
        self._model = Model(network, vocabulary, config.beam_size)
        self.requests_at_once = network.batch_size

    def decode(self, request: Request, check_cancelled: Callable[[], None]) -> Pass:
        from macaw_whisper.forcing import forced_pass
        from macaw_whisper.passes import first_pass

        make_pass = forced_pass if request.forced_text else first_pass
        return make_pass(self._model, request, check_cancelled)
