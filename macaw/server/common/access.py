"""Who may come in: API keys, and the short-lived secrets that a key can mint for a browser."""

import hashlib
import hmac
import secrets
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from macaw.errors import InvalidInputError, UnavailableError
from macaw.server.common.api import Api
from macaw.server.common.errors import HttpError, error_response
from macaw.session.client_input import LISTENER

MAX_SECRETS_PER_KEY = 2000


def is_public(scope: Scope) -> bool:
    path: str = scope["path"]
    return scope["type"] == "http" and (path in ("/", "/health", "/ready") or path[:5] == "/web/")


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

    def check(self, room: str | None, participant_id: str | None, needs_room: bool) -> None:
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


class Keyring:
    """At `app.state.keyring`."""

    def __init__(self, keys: Sequence[str], gateway_name: str = "") -> None:
        # A load balancer routes a secret by the name in it.
        self._prefix = f"ek_{gateway_name}." if gateway_name else "ek_"
        self._key_ids = {_digest(key): f"key{number}" for number, key in enumerate(keys, 1)}
        self._secrets: dict[bytes, Grant] = {}

    @property
    def first_key_id(self) -> str:
        return next(iter(self._key_ids.values()), "")

    def mint_secret(
        self, key_id: str, lifetime_s: int, payload: Any, scope: SecretScope | None = None
    ) -> tuple[str, int]:
        """A secret that opens only sockets and its scope's upload, and its expiry in epoch seconds.

        A socket opened with it acts as `key_id` and finds `payload` and `scope` in its state, under
        `secret_payload` and `secret_scope`. It stays open after the secret expires.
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
        return None if self._key_ids else Grant("")


class KeyGuard:
    def __init__(self, app: ASGIApp, keyring: Keyring, apis: Sequence[Api]) -> None:
        self._app = app
        self._keyring = keyring
        self._apis = apis
        self._self_guarded = tuple(path for api in apis for path in api.self_guarded_paths)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not (is_public(scope) or scope["path"].startswith(self._self_guarded)):
            credentials = list(credentials_of(scope, self._apis))
            grant = self._keyring.admit(credentials, scope["type"] == "websocket", scope["path"])
            if grant is None:
                await error_response(_unauthorised(bool(credentials)), scope)(scope, receive, send)
                return
            scope["state"].update(
                key_id=grant.key_id, secret_payload=grant.payload, secret_scope=grant.scope
            )
        await self._app(scope, receive, send)


def _unauthorised(gave_key: bool) -> HttpError:
    message = "the API key is wrong or has expired" if gave_key else "an API key is needed"
    return HttpError(
        401,
        "invalid_api_key" if gave_key else "missing_api_key",
        f"{message}: send 'Authorization: Bearer KEY'",
        headers={"www-authenticate": "Bearer"},
    )


def credentials_of(scope: Scope, apis: Sequence[Api] = ()) -> Iterator[str]:
    scheme, _, key = Headers(scope=scope).get("authorization", "").partition(" ")
    if scheme.lower() == "bearer" and key.strip():
        yield key.strip()
    for api in apis:
        yield from api.find_keys(scope)


def _digest(credential: str) -> bytes:
    return hashlib.sha256(credential.encode(errors="replace")).digest()
