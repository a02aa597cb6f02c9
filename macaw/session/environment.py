"""What the server allows its sessions, and the check of a client's settings against that."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from macaw.engine import Notice
from macaw.errors import InvalidInputError, TooLargeError
from macaw.models.catalog import Catalog
from macaw.session.config import InputConfig, SessionConfig
from macaw.session.filter_registry import FilterRegistry
from macaw.settings import Settings
from macaw.speakers.clustering import COUNT_IGNORED
from macaw.text.languages import parse_languages
from macaw.text.stages import check_languages, check_reveal_match


@dataclass(frozen=True)
class Environment:
    settings: Settings
    catalog: Catalog
    filters: FilterRegistry

    def change_config(self, config: SessionConfig, changes: Mapping[str, Any]) -> SessionConfig:
        """The result names a manifest, not an alias, and spells out the filter's defaults."""
        config = config.changed(changes)
        if config.reveal_match:
            check_reveal_match(self.settings.redact)
        redact = config.text.also_redacting(self.settings.redact).redact
        config = config.model_copy(update={"redact": redact})
        self._text_warnings(config)
        if len(config.prompt or "") > (limit := self.settings.max_text_chars):
            raise TooLargeError(f"prompt is longer than {limit} characters", param="prompt")
        manifest = self.catalog.resolve(config.model or None)
        manifest.check_request(
            languages=(config.language,) if config.language else config.languages,
            word_timestamps=config.word_timestamps,
        )
        self.check_languages(config, config.participant_languages.values())
        _, choice = self.filters.build(config.multi_speaker_filter)
        quicker = config.partial_model or self.settings.partial_model
        return config.model_copy(
            update={
                "model": manifest.name,
                "partial_model": self.catalog.resolve(quicker).name if quicker else None,
                "multi_speaker_filter": choice,
            }
        )

    def check_languages(self, config: SessionConfig, tags: Iterable[str | None]) -> None:
        codes = parse_languages(tags)
        self.catalog.resolve(config.model or None).check_request(languages=codes)
        check_languages(config.text, codes)

    def warnings(self, config: SessionConfig) -> tuple[Notice, ...]:
        """What the settings ask for and the models cannot give."""
        manifest = self.catalog.resolve(config.model)
        notices = manifest.list_warnings(config.hot_words, config.examples)
        if config.partial_model not in (None, self.partial_model(config)):
            message = f"model {config.partial_model} lacks the language, so it writes no partials"
            notices += (Notice("partial_model_ignored", message),)
        if config.speaker_count and not config.diarize:
            notices += (COUNT_IGNORED,)
        return notices + self._text_warnings(config)

    def _text_warnings(self, config: SessionConfig) -> tuple[Notice, ...]:
        """It raises if `redact` cannot work in a language that is named."""
        named = (config.language,) if config.language else config.languages
        return check_languages(
            config.text, named, self.catalog.resolve(config.model or None).capabilities.languages
        )

    def partial_model(self, config: SessionConfig) -> str:
        wanted = (config.language,) if config.language else self.languages(config)
        quicker = config.partial_model
        if quicker and all(self.speaks(quicker, language) for language in wanted or (None,)):
            return quicker
        return config.model

    def languages(self, config: SessionConfig) -> tuple[str, ...]:
        """Those that detection may choose from; empty for any."""
        return config.languages or self.catalog.resolve(config.model).capabilities.languages

    def check_input(self, config: InputConfig) -> None:
        limits = {
            "input_channels": self.settings.max_channels,
            "input_sample_rate": self.settings.max_sample_rate,
        }
        for name, limit in limits.items():
            if getattr(config, name) > limit:
                raise InvalidInputError(f"{name}: at most {limit}", "invalid_setting", name)

    def gives_word_times(self, model: str) -> bool:
        return self.catalog.resolve(model).capabilities.word_timestamps

    def speaks(self, model: str, language: str | None) -> bool:
        languages = self.catalog.resolve(model).capabilities.languages
        return not languages or language in languages
