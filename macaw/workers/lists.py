"""Sends a long list of phrases to a worker once, and from then on only its digest."""

from dataclasses import replace
from typing import Any

from cachetools import LRUCache

from macaw.engine import PhraseList, Request

_MIN_PHRASES = 33
_KEPT_PHRASES = 200_000


class UnknownListError(Exception):
    """The worker does not have the list, or no longer. Send the request again, whole."""


class _Reference(PhraseList):
    """Empty, but for the digest of the list that it stands for."""


def by_reference(request: Request) -> Request:
    changes: dict[str, Any] = {}
    for name, phrases in _lists(request).items():
        if len(phrases) >= _MIN_PHRASES:
            changes[name] = reference = _Reference()
            reference.digest = phrases.digest
    return replace(request, **changes) if changes else request


class KnownLists:
    def __init__(self) -> None:
        self._by_digest = LRUCache[str, PhraseList](_KEPT_PHRASES, getsizeof=len)

    def resolve(self, request: Request) -> Request:
        changes: dict[str, Any] = {}
        for name, phrases in _lists(request).items():
            if isinstance(phrases, _Reference):
                if phrases.digest not in self._by_digest:
                    raise UnknownListError
                changes[name] = self._by_digest[phrases.digest]
            elif _MIN_PHRASES <= len(phrases) <= _KEPT_PHRASES:
                self._by_digest[phrases.digest] = phrases
        return replace(request, **changes) if changes else request


def _lists(request: Request) -> dict[str, PhraseList]:
    fields = {"hot_words": request.hot_words, "expect": request.expect}
    return {name: value for name, value in fields.items() if isinstance(value, PhraseList)}
