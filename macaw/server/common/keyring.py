"""The server's keys, from `MACAW_API_KEYS` and from the key file, and each one's own settings."""

import logging
from collections.abc import Iterable, Mapping

from macaw.errors import ConfigurationError
from macaw.jobs.identities import Identity, KeyName
from macaw.server.common.key_file import KEYLESS, WYOMING, KeyFile, NamedKey, digest_of
from macaw.settings import Settings

logger = logging.getLogger(__name__)

_STILL_VALID = (
    "a removed key of %s still works, as %s and without its options: "
    "take it out of MACAW_API_KEYS too, and restart"
)
_TWILIO_MOVED = (
    "Twilio's signed calls now count as the key %s, and no longer as %s: "
    "choose one with MACAW_TWILIO_KEY_NAME"
)


def read_named_keys(settings: Settings) -> list[NamedKey]:
    """It blocks."""
    try:
        return list(KeyFile(settings.keys_file).keys.values()) if settings.keys_file else []
    except ConfigurationError as error:
        raise ConfigurationError(f"MACAW_KEYS_FILE: {error.message}") from None


def unnamed_keys(settings: Settings) -> dict[str, str]:
    """By their ids. Such an id is a place in a list, so it is logged but never stored."""
    return {f"key{number}": key for number, key in enumerate(settings.api_keys, 1)}


class Keyring:
    """A key's id is its name. On a server without keys, all clients have the empty id."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.identities: dict[str, Identity] = {
            **(unnamed_keys(settings) if settings.has_keys else {"": None}),
            **{name: KeyName(name) for name in (WYOMING, KEYLESS)},
        }
        """By id. This and the next keep a key that was removed, whose work may still go on."""
        self._own_settings: dict[str, Settings] = {}
        self._ids: dict[bytes, str] = {}
        self.key_ids: list[str] = []
        self.use(read_named_keys(settings))
        if settings.twilio_key_name and self.twilio_key_id is None:
            message = f"MACAW_TWILIO_KEY_NAME: no key is named {settings.twilio_key_name[:64]!r}"
            raise ConfigurationError(message)

    def use(self, named: Iterable[NamedKey]) -> None:
        """Replaces the named keys."""
        ids: dict[bytes, str] = {}
        for key_id, value in unnamed_keys(self._settings).items():
            ids.setdefault(digest_of(value), key_id)
        for key in named:
            ids |= dict.fromkeys(key.digests, key.name)
            self.identities[key.name] = KeyName(key.name, key.former)
            self._own_settings[key.name] = self._with_options(key)
        earlier_ids, earlier_twilio_id = self._ids, self.twilio_key_id
        self._ids, self.key_ids = ids, list(dict.fromkeys(ids.values()))
        if self._settings.has_keys and not ids:
            logger.warning("MACAW_KEYS_FILE holds no key, so every request is refused")
        self._warn_of_surprises(earlier_ids, earlier_twilio_id)

    def _warn_of_surprises(self, earlier_ids: Mapping[bytes, str], twilio_id: str | None) -> None:
        """Whoever removes a key expects its clients to be refused, and not renamed."""
        unnamed = unnamed_keys(self._settings)
        for digest, name in earlier_ids.items():
            if name not in unnamed and (key_id := self._ids.get(digest)) in unnamed:
                logger.warning(_STILL_VALID, name, key_id)
        has_moved = twilio_id and self.twilio_key_id not in (None, twilio_id)
        if has_moved and self._settings.twilio_auth_token:
            logger.warning(_TWILIO_MOVED, self.twilio_key_id, twilio_id)

    @property
    def digests(self) -> Iterable[bytes]:
        return self._ids.keys()

    @property
    def twilio_key_id(self) -> str | None:
        """The key that Twilio's signature counts as. None once that key is gone."""
        if name := self._settings.twilio_key_name:
            return name if name in self.key_ids else None
        return next(iter(self.key_ids), None) if self._settings.has_keys else ""

    @property
    def live_share_count(self) -> int:
        """Among how many live capacity is shared. Wyoming's clients together count as a key."""
        return max(1, len(self.key_ids)) + bool(self._settings.wyoming_port)

    def id_of(self, digest: bytes) -> str | None:
        """Only digests are compared, so the time taken tells nothing of a key's value."""
        return self._ids.get(digest)

    def settings_of(self, key_id: str) -> Settings:
        """The server's, with the key's own limits and with its `redact` added."""
        return self._own_settings.get(key_id, self._settings)

    def _with_options(self, key: NamedKey) -> Settings:
        if not key.options:
            return self._settings
        redact = tuple(dict.fromkeys((*self._settings.redact, *key.options.get("redact", ()))))
        return self._settings.model_copy(update={**key.options, "redact": redact})
