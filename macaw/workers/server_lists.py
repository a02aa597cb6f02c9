"""The server's files of hot words and examples, which serve every request, whatever its route."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Self

from cachetools import LRUCache

from macaw.engine import PhraseList, Request
from macaw.errors import ConfigurationError, MacawError
from macaw.models.manifest import Capabilities, Manifest
from macaw.settings import Settings
from macaw.text.examples import Examples, read_examples
from macaw.text.files import read_list
from macaw.text.phrases import hot_word_list

logger = logging.getLogger(__name__)


class ServerLists:
    def __init__(self, hot_words: tuple[str, ...] = (), examples: tuple[str, ...] = ()) -> None:
        self.hot_words, self.examples = hot_words, examples
        # A session asks with one list again and again, and a long one is slow to merge and hash.
        self._merged = LRUCache[str, PhraseList](maxsize=256)

    @classmethod
    def read(cls, settings: Settings, default: Manifest) -> Self:
        """It may take seconds, so a server that has calls runs it in a thread."""
        hot_words = _read("MACAW_HOT_WORDS_FILE", settings.hot_words_file, _hot_words, "terms")
        examples = _read("MACAW_EXAMPLES_FILE", settings.examples_file, _examples, "sentences")
        for notice in default.list_warnings(hot_words, ()):
            logger.warning("MACAW_HOT_WORDS_FILE: %s", notice.message)
        for notice in default.list_warnings((), examples):
            logger.warning("MACAW_EXAMPLES_FILE: %s", notice.message)
        return cls(hot_words, examples)

    def add_to(self, request: Request, capabilities: Capabilities) -> Request:
        """A request's hot words join the server's, and its examples take the place of them."""
        if self.hot_words and capabilities.hot_words:
            request = replace(request, hot_words=self._merged_with(request.hot_words))
        examples = (self.examples or None) if request.examples is None else request.examples
        if request.partial or not capabilities.examples:
            examples = None
        return request if examples is request.examples else replace(request, examples=examples)

    def _merged_with(self, hot_words: tuple[str, ...]) -> PhraseList:
        own = PhraseList.of(hot_words)
        if own.digest not in self._merged:
            # The client's terms come first, because an engine that must cut a list keeps its start.
            taken = {term.casefold() for term in own}
            others = (term for term in self.hot_words if term.casefold() not in taken)
            self._merged[own.digest] = PhraseList((*own, *others))
        return self._merged[own.digest]


def _read(
    setting: str, path: Path | None, read: Callable[[Path], PhraseList], noun: str
) -> tuple[str, ...]:
    if path is None:
        return ()
    try:
        phrases = read(path)
    except MacawError as error:
        raise ConfigurationError(f"{setting}: {error.message}") from None
    level = logging.INFO if phrases else logging.WARNING
    logger.log(level, "%s holds %d %s", setting, len(phrases), noun)
    return phrases


def _hot_words(path: Path) -> PhraseList:
    return hot_word_list(read_list(path, may_be_empty=True))


def _examples(path: Path) -> Examples:
    """With the digest and the model ready, so that no request waits for them."""
    examples = read_examples(path)
    _ = examples.digest, examples.ngrams
    return examples
