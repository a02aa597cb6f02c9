"""SenseVoice: word times, and a language that it detects or is told."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from macaw.engine import SAMPLE_RATE, Pass, Request, Result
from macaw_sherpa.config import Config
from macaw_sherpa.model import Model, Samples, recognize
from macaw_sherpa.words import read_words

LANGUAGES = ("zh", "en", "ja", "ko", "yue")


class SenseVoice(Model):
    def __init__(self, graphs: Sequence[Path], tokens: Path, config: Config, threads: int) -> None:
        from sherpa_onnx import OfflineRecognizer

        self._recognizer = OfflineRecognizer.from_sense_voice(
            str(graphs[0]), str(tokens), num_threads=threads, use_itn=True
        )

    def decode(self, request: Request) -> Pass:
        done = self._decode_in(request.language, request.audio)
        allowed = [language for language in request.languages if language in LANGUAGES]
        if request.language or not allowed or done.result.language in allowed:
            return done
        again = partial(self._decode_in, allowed[0], request.audio)
        return Pass(done.result, variants={"allowed_language": again})

    def _decode_in(self, language: str | None, audio: Samples) -> Pass:
        config = self._recognizer.config
        config.model_config.sense_voice.language = language if language in LANGUAGES else "auto"
        self._recognizer.recognizer.set_config(config)
        heard = recognize(self._recognizer, audio)
        detected = heard.lang.strip("<|>")
        words = read_words(heard, {}, len(audio) / SAMPLE_RATE)
        return Pass(Result.of_words(words, detected if detected in LANGUAGES else language))
