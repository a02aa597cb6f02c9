"""Who may come in: API keys, and the short-lived secrets that a key can mint for a browser."""

import hashlib
import hmac
import secrets
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from macaw.errors import InvalidInputError, UnavailableError
from macaw.session.client_input import LISTENER

MAX_SECRETS_PER_KEY = 2000


@dataclass(frozen=True, eq=False)
class SecretScope:
    """What one client secret was minted for."""

    room: str | None = None
    participant_id: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Those that were named at minting, as for `session.configure`."""
    opens_rooms: bool = True
    upload_path: str | None = None
    """The one HTTP route that it opens, beside the sockets."""
    view_only: bool = False

    def check(
        self, room: str | None, participant_id: str | None, needs_room: bool, to_view: bool = False
    ) -> None:
        if self.view_only and not to_view:
            message = "a view_only secret only reads its room, on /v1/realtime with protocol=native"
            raise InvalidInputError(message, "secret_scope")
        if room is not None and not self.opens_rooms:
            raise InvalidInputError("this token opens no room", "secret_scope", "room")
        if self.room is None and room is not None and needs_room:
            message = "this client secret opens no room: mint it with ?room=NAME"
            raise InvalidInputError(message, "secret_scope", "room")
        for param, minted, asked in (
            ("room", self.room, room),
            ("participant_id", self.participant_id, participant_id),
        ):
            if minted not in (None, asked) and asked != LISTENER:
                message = f"this client secret was minted for another {param}"
                raise InvalidInputError(message, "secret_scope", param)


@dataclass(frozen=True)
class Grant:
    key_id: str
    payload: Any = None
    expires_at: float = float("inf")
    scope: SecretScope | None = field(default=None, compare=False)


NO_KEY = Grant("")
"""Of every request to a server without keys."""


def keys_by_id(keys: Sequence[str]) -> dict[str, str]:
    """An id is a position in the list. So it serves logs and shares, but is never stored."""
    return {f"key{number}": key for number, key in enumerate(keys, 1)}


class Keyring:
    def __init__(self, keys: Sequence[str], gateway_name: str = "") -> None:
        # A load balancer routes a secret by the name in it.
        self._prefix = f"ek_{gateway_name}." if gateway_name else "ek_"
        self._key_ids = {_digest(key): key_id for key_id, key in keys_by_id(keys).items()}
        self._secrets: dict[bytes, Grant] = {}

    @property
    def first_key_id(self) -> str:
        return next(iter(self._key_ids.values()), "")

    def mint_secret(
        self, key_id: str, lifetime_s: int, payload: Any, scope: SecretScope | None = None
    ) -> tuple[str, int]:
        """A secret that opens only sockets and its scope's upload, and its expiry in epoch seconds.

        A socket opened with it finds these arguments in its `Grant`, and stays open after the
        secret expires.
        """
        now = time.time()
        self._secrets = {name: g for name, g in self._secrets.items() if g.expires_at > now}
        if sum(grant.key_id == key_id for grant in self._secrets.values()) >= MAX_SECRETS_PER_KEY:
            message = f"this key has {MAX_SECRETS_PER_KEY} unexpired client secrets"
            raise UnavailableError(message, "too_many_secrets")
        secret, expires_at = self._prefix + secrets.token_urlsafe(32), round(now) + lifetime_s
        self._secrets[_digest(secret)] = Grant(key_id, payload, expires_at, scope or SecretScope())
        return secret, expires_at

    def admit(self, credentials: Sequence[str], is_socket: bool, path: str = "") -> Grant | None:
        # Digests are compared, so the time taken depends on no key's length or prefix.
        for digest in map(_digest, credentials):
            if found := [
                id for key, id in self._key_ids.items() if hmac.compare_digest(key, digest)
            ]:
                return Grant(found[0])
            grant = self._secrets.get(digest)
            is_opened = is_socket or (grant and grant.scope and grant.scope.upload_path == path)
            if is_opened and grant and grant.expires_at > time.time():
                return grant
        # Many clients insist on sending some key, so a server without keys ignores it.
        return None if self._key_ids else NO_KEY


def _digest(credential: str) -> bytes:
    return hashlib.sha256(credential.encode(errors="replace")).digest()
