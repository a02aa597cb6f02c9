"""NeMo's transducers, such as Parakeet: word times, confidence and hot words."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from macaw.engine import Pass, Request, Result
from macaw_sherpa.config import Config
from macaw_sherpa.hot_words import HotWords, piece_scores
from macaw_sherpa.model import Model, recognize
from macaw_sherpa.words import read_token_ids, read_words


class Transducer(Model):
    """A multilingual one picks the language by itself, and does not say which."""

    def __init__(self, graphs: Sequence[Path], tokens: Path, config: Config, threads: int) -> None:
        self._paths = [str(path) for path in (*graphs, tokens)]
        self._threads = threads
        self._boost = config.hot_word_boost
        self.takes_hot_words = self._boost > 0
        self._token_ids = read_token_ids(tokens)
        self._greedy = self._load()

    def decode(self, request: Request) -> Pass:
        heard = recognize(self._greedy, request.audio)
        words = read_words(heard, self._token_ids, request.duration_s)
        result = Result.of_words(words, request.language)
        if request.partial or not (request.hot_words and self.takes_hot_words):
            return Pass(result)
        hot_words = HotWords(request.hot_words, self._token_ids)

        def search() -> Pass:
            heard = recognize(self._searching, request.audio, hot_words.for_library)
            searched = read_words(heard, self._token_ids, request.duration_s)
            return Pass(Result.of_words(hot_words.put_into(words, searched), request.language))

        result = replace(result, warnings=hot_words.warnings)
        return Pass(result, variants={"hot_word_search": search} if hot_words.usable else {})

    @cached_property
    def _searching(self) -> Any:
        """The library fixes the way of decoding at load, so hot words need a second copy."""
        with tempfile.TemporaryDirectory() as folder:
            vocabulary = Path(folder) / "bpe.vocab"
            vocabulary.write_text(piece_scores(self._token_ids), encoding="utf-8")
            return self._load(
                decoding_method="modified_beam_search",
                modeling_unit="bpe",
                bpe_vocab=str(vocabulary),
                hotwords_score=self._boost,
            )

    def _load(self, **options: object) -> Any:
        from sherpa_onnx import OfflineRecognizer

        return OfflineRecognizer.from_transducer(
            *self._paths, num_threads=self._threads, model_type="nemo_transducer", **options
        )
