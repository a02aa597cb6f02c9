"""What the server allows its sessions, and the check of a client's settings against that."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from macaw.errors import InvalidInputError, TooLargeError
from macaw.models.catalog import Catalog
from macaw.session.config import InputConfig, SessionConfig
from macaw.session.filter_registry import FilterRegistry
from macaw.settings import Settings


@dataclass(frozen=True)
class Environment:
    settings: Settings
    catalog: Catalog
    filters: FilterRegistry

    def change_config(self, config: SessionConfig, changes: Mapping[str, Any]) -> SessionConfig:
        """The result names a manifest, not an alias, and spells out the filter's defaults."""
        config = config.changed(changes)
        texts = {"prompt": config.prompt or "", "hot_words": " ".join(config.hot_words)}
        for name, text in texts.items():
            if len(text) > (limit := self.settings.max_text_chars):
                raise TooLargeError(f"{name} is longer than {limit} characters", param=name)
        manifest = self.catalog.resolve(config.model or None)
        manifest.check_request(
            languages=(config.language,) if config.language else config.languages,
            word_timestamps=config.word_timestamps,
        )
        _, choice = self.filters.build(config.multi_speaker_filter)
        return config.model_copy(update={"model": manifest.name, "multi_speaker_filter": choice})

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
