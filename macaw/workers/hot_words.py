"""The hot words of `MACAW_HOT_WORDS_FILE`, which go with every request, whatever its route."""

import logging
from dataclasses import replace
from pathlib import Path

from cachetools import LRUCache

from macaw.engine import PhraseList, Request
from macaw.errors import ConfigurationError, MacawError
from macaw.models.manifest import Manifest
from macaw.text.files import read_list
from macaw.text.phrases import hot_word_list

logger = logging.getLogger(__name__)


def read_hot_words(path: Path | None, default: Manifest) -> tuple[str, ...]:
    if path is None:
        return ()
    try:
        terms = hot_word_list(read_list(path, may_be_empty=True))
    except MacawError as error:
        raise ConfigurationError(f"MACAW_HOT_WORDS_FILE: {error.message}") from None
    level = logging.INFO if terms else logging.WARNING
    logger.log(level, "MACAW_HOT_WORDS_FILE holds %d terms", len(terms))
    for notice in default.hot_word_warnings(terms):
        logger.warning("MACAW_HOT_WORDS_FILE: %s", notice.message)
    return terms


class ServerHotWords:
    def __init__(self, terms: tuple[str, ...]) -> None:
        self._terms = terms
        # A session asks with one list again and again, and a long one is slow to merge and hash.
        self._merged = LRUCache[str, PhraseList](maxsize=256)

    def add_to(self, request: Request) -> Request:
        if not self._terms:
            return request
        own = PhraseList.of(request.hot_words)
        if own.digest not in self._merged:
            # The client's terms come first, because an engine that must cut a list keeps its start.
            taken = {term.casefold() for term in own}
            others = (term for term in self._terms if term.casefold() not in taken)
            self._merged[own.digest] = PhraseList((*own, *others))
        return replace(request, hot_words=self._merged[own.digest])
