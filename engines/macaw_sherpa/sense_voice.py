"""SenseVoice: word times, and a language that it detects or is told."""

from collections.abc import Callable, Sequence
from pathlib import Path

from macaw.engine import SAMPLE_RATE, Request, Result
from macaw_sherpa.config import Config
from macaw_sherpa.model import Model, Samples, decode
from macaw_sherpa.words import read_words, result_of

LANGUAGES = ("zh", "en", "ja", "ko", "yue")


class SenseVoice(Model):
    def __init__(self, graphs: Sequence[Path], tokens: Path, config: Config, threads: int) -> None:
        from sherpa_onnx import OfflineRecognizer

        self._recognizer = OfflineRecognizer.from_sense_voice(
            str(graphs[0]), str(tokens), num_threads=threads, use_itn=True
        )

    def hear(self, request: Request, stop_if_cancelled: Callable[[], None]) -> Result:
        stop_if_cancelled()
        result = self._hear_in(request.language, request.audio)
        allowed = [language for language in request.languages if language in LANGUAGES]
        if not request.language and allowed and result.language not in allowed:
            stop_if_cancelled()
            result = self._hear_in(allowed[0], request.audio)
        return result

    def _hear_in(self, language: str | None, audio: Samples) -> Result:
        config = self._recognizer.config
        config.model_config.sense_voice.language = language if language in LANGUAGES else "auto"
        self._recognizer.recognizer.set_config(config)
        heard = decode(self._recognizer, audio)
        detected = heard.lang.strip("<|>")
        words = read_words(heard, {}, len(audio) / SAMPLE_RATE)
        return result_of(words, detected if detected in LANGUAGES else language)
