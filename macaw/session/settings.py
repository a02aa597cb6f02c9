"""How a session's settings change, and what each client is told of them.

The settings are shared, except for a client's audio format and a language that it joined with.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from macaw.engine import Notice
from macaw.errors import InvalidInputError
from macaw.protocol.events import SessionConfigured
from macaw.session.client_input import ClientInput
from macaw.session.config import InputConfig, SessionConfig, refuse_unknown_settings
from macaw.session.effects import Send
from macaw.session.roster import Roster
from macaw.session.speaker_lock import SpeakerLock
from macaw.session.turns.participant import SessionContext
from macaw.text.languages import parse_language, parse_script
from macaw.text.options import parse_redact, redacted_kinds

_LANGUAGE_IGNORED = Notice(
    "language_ignored", "a listen_only socket has no participants: set the room's language instead"
)
_NOT_REVEALED = Notice(
    "match_not_revealed",
    "reveal_match serves only a speaking socket that holds the key and set expect",
)


class SessionSettings:
    """A change that is refused raises a `MacawError` before any of it applies."""

    def __init__(self, context: SessionContext, roster: Roster, lock: SpeakerLock) -> None:
        self._context, self._roster, self._lock = context, roster, lock
        self._environment = context.environment
        self._describe()
        self._build_filter()

    def shown_to(self, client: ClientInput) -> dict[str, Any]:
        """All clients share the same list objects, so that a long one can be encoded once."""
        own = client.config.model_dump(mode="json")
        if (tag := client.language) and not client.is_listener:
            own |= {"language": parse_language(tag), "script": parse_script(tag)}
        return self._shown | own

    def warnings_for(self, client: ClientInput) -> tuple[Notice, ...] | None:
        is_ignored = client.is_listener and client.language is not None
        config = self._context.config
        is_hidden = bool(config.reveal_match and config.expect) and config.match_revealed_to is None
        return (
            self._warnings + (_LANGUAGE_IGNORED,) * is_ignored + (_NOT_REVEALED,) * is_hidden
            or None
        )

    def add_client(
        self, participant_id: str | None, changes: Mapping[str, Any], now_s: float
    ) -> ClientInput:
        """Its `changes` apply to all, except a language for a call under way."""
        language = None
        if changes.get("language") and any(not each.close_reason for each in self._roster.speakers):
            changes = dict(changes)
            language = changes.pop("language")
        if "redact" in changes:  # Whoever joins can only add to it.
            redact = (*self._context.config.redact, *parse_redact(changes["redact"] or ()))
            changes = {**changes, "redact": redact}
        config = self._changed(changes, language)
        input_config = InputConfig().changed(changes)
        self._environment.check_input(input_config)
        client = self._roster.add_client(participant_id, language, now_s)
        client.configure(input_config, changes)
        if self._use(config.asked_by(client) if "expect" in changes else config):
            self._send(other for other in self._roster.clients.values() if other is not client)
        return client

    def change(
        self, client: ClientInput, changes: Mapping[str, Any], process_audio: Callable[[], None]
    ) -> None:
        """`process_audio` lets the audio that came before the change keep the earlier settings."""
        refuse_unknown_settings(changes)
        has_new_language = client.language is not None and "language" in changes
        config = self._changed(changes, replacing=client if has_new_language else None)
        unredacted = redacted_kinds(self._context.config.redact) - redacted_kinds(config.redact)
        if unredacted and not client.holds_key:
            raise InvalidInputError(
                "a client secret cannot lessen redact", "secret_scope", "redact"
            )
        if config.reveal_match > self._context.config.reveal_match and not client.holds_key:
            raise InvalidInputError(
                "a client secret cannot set reveal_match", "secret_scope", "reveal_match"
            )
        config = config.asked_by(client) if "expect" in changes else config
        input_config = client.config.changed(changes)
        self._environment.check_input(input_config)
        self._roster.check_names(client, input_config.channel_participants or ())
        process_audio()
        client.configure(input_config, changes)
        if has_new_language:
            client.language = None if client.is_listener else changes["language"]
            self._roster.share_config()
        self._send(self._roster.clients.values() if self._use(config) else [client])

    def _changed(
        self,
        changes: Mapping[str, Any],
        joining_language: str | None = None,
        replacing: ClientInput | None = None,
    ) -> SessionConfig:
        """The model must also have the language of each socket that keeps its own."""
        config = self._environment.change_config(self._context.config, changes)
        own = [client.language for client in self._roster.speakers if client is not replacing]
        self._environment.check_languages(config, [*own, joining_language])
        return config

    def _use(self, config: SessionConfig) -> bool:
        """Returns whether it differs from the settings in use."""
        if config == (earlier := self._context.config):
            return False
        self._context.config = config
        self._describe()
        self._roster.share_config()
        if config.multi_speaker_filter != earlier.multi_speaker_filter:
            self._build_filter()
        return True

    def _describe(self) -> None:
        self._shown = self._context.config.model_dump(mode="json")
        self._warnings = self._environment.warnings(self._context.config)

    def _build_filter(self) -> None:
        built, choice = self._environment.filters.build(self._context.config.multi_speaker_filter)
        self._lock.use(built, choice["name"])

    def _send(self, clients: Iterable[ClientInput]) -> None:
        for client in clients:
            event = SessionConfigured(self.shown_to(client), self.warnings_for(client))
            self._context.emit(Send(event, client.id))
