"""How the store knows a key. Jobs and usage belong to an owner, and an identity leads to one."""

import hashlib
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

NAME_PREFIX, VALUE_PREFIX, ANONYMOUS = "name:", "key:", "anonymous"


class KeyName(NamedTuple):
    name: str
    former: str | None = None
    """The `slow_hash` of a key that had no name, whose owner a new name takes over."""


Identity = KeyName | str | None
"""A name, or the value of a key that has none, or None for the clients of a server without keys."""


def stored_forms(identity: Identity) -> list[str]:
    """Its own row in `identities`, and then any row whose owner it takes over."""
    if isinstance(identity, KeyName):
        former = [VALUE_PREFIX + identity.former] if identity.former else []
        return [NAME_PREFIX + identity.name, *former]
    return [ANONYMOUS if identity is None else VALUE_PREFIX + slow_hash(identity)]


def names_by_owner(owners: Mapping[str, int], unnamed_keys: Mapping[str, str]) -> dict[int, str]:
    """From the owners by stored identity, and the values of the keys that have only an id."""
    ids = {stored_forms(value)[0]: key_id for key_id, value in reversed([*unnamed_keys.items()])}
    names = {owner: ids.get(form, f"owner{owner}") for form, owner in owners.items()}
    for form, owner in owners.items():
        if not form.startswith(VALUE_PREFIX):
            names[owner] = form.removeprefix(NAME_PREFIX)
    return names


@cache
def slow_hash(key: str) -> str:
    """Slow, so that a copy of the database does not give away a weak key."""
    return hashlib.pbkdf2_hmac("sha256", key.encode(), b"macaw owner", 100_000).hex()
