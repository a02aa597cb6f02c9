"""Who may come in: API keys, and the short-lived secrets that a key can mint for a browser."""

import hmac
import secrets
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from macaw.errors import ConfigurationError, InvalidInputError, MacawError, UnavailableError
from macaw.jobs.job import Json
from macaw.jobs.service import Jobs
from macaw.server.common.key_file import digest_of
from macaw.server.common.keyring import Keyring
from macaw.server.common.store_access import StoreAccess
from macaw.session.client_input import LISTENER
from macaw.settings import Settings

MAX_SECRETS_PER_KEY = 2000
SECRET_PREFIX = "ek_"
# After this a new secret is handed out all the same, and works here until the store has it too.
MINT_WAIT_S = 1
LOOKUP_WAIT_S = 5


@dataclass(frozen=True, eq=False)
class SecretScope:
    """What one client secret was minted for. It is stored, so a new field needs a default."""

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
    payload: Json | None = None
    """What the dialect that minted the secret wants back."""
    expires_at: float = float("inf")
    scope: SecretScope | None = field(default=None, compare=False)
    """None for the key itself."""
    key_digest: bytes = field(default=b"", repr=False, compare=False)
    """Of the key's value that was given, or that minted the secret."""


NO_KEY = Grant("")
"""Of every request to a server without keys."""


class _Secret(NamedTuple):
    key_digest: bytes
    expires_at: float
    payload: Json | None
    scope: SecretScope


class Access:
    """A secret lasts only as long as the key's value that minted it."""

    def __init__(self, settings: Settings, keyring: Keyring, jobs: Jobs) -> None:
        self._has_keys, self._keyring = settings.has_keys, keyring
        # Apart, since anyone can cause a lookup, and that must not keep a secret from being stored.
        self._writer, self._reader = StoreAccess(jobs), StoreAccess(jobs)
        # A load balancer routes a secret by the name in it.
        self._prefix = SECRET_PREFIX + (settings.gateway_name and f"{settings.gateway_name}.")
        self._secrets: dict[bytes, _Secret] = {}

    async def mint_secret(
        self, grant: Grant, lifetime_s: int, payload: Json | None, scope: SecretScope
    ) -> tuple[str, int]:
        """A secret that opens only sockets and its scope's upload, and its expiry in epoch seconds.

        A socket opened with it finds these arguments in its `Grant`, and stays open after the
        secret expires.
        """
        self._forget_expired()
        held = sum(each.key_digest == grant.key_digest for each in self._secrets.values())
        if held >= MAX_SECRETS_PER_KEY:
            message = f"this key has {MAX_SECRETS_PER_KEY} unexpired client secrets"
            raise UnavailableError(message, "too_many_secrets")
        value = self._prefix + secrets.token_urlsafe(32)
        digest, expires_at = digest_of(value), round(time.time()) + lifetime_s
        self._secrets[digest] = _Secret(grant.key_digest, expires_at, payload, scope)
        usual = asdict(SecretScope())
        rights = {
            "minted_by": _proof(value, grant.key_digest),
            "payload": payload,
            "scope": {name: each for name, each in vars(scope).items() if each != usual[name]},
        }
        with suppress(MacawError):
            await self._writer.run(
                lambda store, _: store.secrets.add(digest, expires_at, rights), MINT_WAIT_S
            )
        return value, expires_at

    async def admit(
        self, credentials: Sequence[str], is_socket: bool, path: str = ""
    ) -> Grant | None:
        """Raises an `UnavailableError` if only the store could tell, and it does not answer."""
        for credential in dict.fromkeys(credentials):
            if key_id := self._keyring.id_of(digest := digest_of(credential)):
                return Grant(key_id, key_digest=digest)
            secret = self._secrets.get(digest) or await self._stored_secret(credential)
            if not secret or secret.expires_at <= time.time():
                continue
            key_id = self._keyring.id_of(secret.key_digest) if self._has_keys else NO_KEY.key_id
            if key_id is not None and (is_socket or secret.scope.upload_path == path):
                return Grant(
                    key_id, secret.payload, secret.expires_at, secret.scope, secret.key_digest
                )
        # Many clients insist on sending some key, so a server without keys ignores it.
        return None if self._has_keys else NO_KEY

    def is_revoked(self, grant: Grant) -> bool:
        return bool(grant.key_digest) and self._keyring.id_of(grant.key_digest) is None

    async def _stored_secret(self, value: str) -> _Secret | None:
        """One that an earlier run or another gateway has minted."""
        if not value.startswith(SECRET_PREFIX):
            return None
        digest = digest_of(value)
        try:
            found = await self._reader.run(
                lambda store, _: store.secrets.find(digest), LOOKUP_WAIT_S
            )
        except ConfigurationError:  # This server has no store.
            return None
        if found is None:
            return None
        expires_at, rights = found
        if rights["scope"].keys() - asdict(SecretScope()).keys():
            return None  # A newer release has limited it in a way that this one cannot enforce.
        for key_digest in self._keyring.digests if self._has_keys else [NO_KEY.key_digest]:
            if _proof(value, key_digest) == rights["minted_by"]:
                self._forget_expired()
                scope = SecretScope(**rights["scope"])
                # Sockets are counted by their scope, so a secret must have only one such object.
                return self._secrets.setdefault(
                    digest, _Secret(key_digest, expires_at, rights["payload"], scope)
                )
        return None

    def _forget_expired(self) -> None:
        now = time.time()
        self._secrets = {at: each for at, each in self._secrets.items() if each.expires_at > now}


def _proof(secret: str, key_digest: bytes) -> str:
    """Ties a secret to its key. Without the secret, it is of no use in guessing a weak key."""
    return hmac.digest(secret.encode(errors="replace"), key_digest, "sha256").hex()
