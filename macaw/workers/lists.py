"""Sends a long list of phrases, or a grammar, to a worker once, and after that its digest."""

from dataclasses import replace
from typing import Any

from cachetools import LRUCache

from macaw.engine import Grammar, PhraseList, Request

_MIN_PHRASES = 33
_MIN_CHARS = 2000
# Room for the largest file of examples, and for the clients' lists beside it.
_KEPT_BYTES = 32 << 20
_BYTES_PER_PHRASE = 60


class UnknownListError(Exception):
    """The worker does not have the list, or no longer. Send the request again, whole."""


class _Reference(PhraseList):
    """Empty, but for the digest of the list that it stands for."""


def by_reference(request: Request) -> Request:
    changes: dict[str, Any] = {}
    for name, phrases in _lists(request).items():
        if _is_long(phrases):
            changes[name] = reference = _Reference()
            reference.digest = phrases.digest
    return replace(request, **changes) if changes else request


class KnownLists:
    def __init__(self) -> None:
        self._by_digest = LRUCache[str, PhraseList | Grammar](_KEPT_BYTES, getsizeof=_size_bytes)

    def resolve(self, request: Request) -> Request:
        changes: dict[str, Any] = {}
        for name, phrases in _lists(request).items():
            if isinstance(phrases, _Reference):
                if phrases.digest not in self._by_digest:
                    raise UnknownListError
                changes[name] = self._by_digest[phrases.digest]
            elif _is_long(phrases) and _size_bytes(phrases) <= _KEPT_BYTES:
                self._by_digest[phrases.digest] = phrases
        return replace(request, **changes) if changes else request


def _is_long(phrases: PhraseList | Grammar) -> bool:
    if isinstance(phrases, Grammar):  # Even a small one, since it keeps what it has worked out.
        return True
    return len(phrases) >= _MIN_PHRASES or sum(map(len, phrases)) >= _MIN_CHARS


def _size_bytes(phrases: PhraseList | Grammar) -> int:
    if isinstance(phrases, Grammar):
        return min(phrases.size_bytes, _KEPT_BYTES // 2)
    return sum(map(len, phrases)) + _BYTES_PER_PHRASE * len(phrases)


def _lists(request: Request) -> dict[str, PhraseList | Grammar]:
    fields = {name: getattr(request, name) for name in ("hot_words", "expect", "examples")}
    return {
        name: value for name, value in fields.items() if isinstance(value, PhraseList | Grammar)
    }
