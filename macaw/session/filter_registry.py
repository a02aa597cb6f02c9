"""The speaker filters that a client may choose from, and their options."""

import inspect
import pkgutil
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any

from pydantic import TypeAdapter, ValidationError

from macaw.errors import ConfigurationError, InvalidInputError
from macaw.session.filters import AudioFilter

DEFAULT_FILTER = "first_speaker_wins"
# Options come from clients, so they are plain values and never paths or objects.
_OPTION_TYPES = (bool, int, float, str)


class FilterRegistry:
    def __init__(self, configured: Mapping[str, str] | None = None) -> None:
        """`configured` adds to the installed filters: names, each with a `module:Class`."""
        installed = {entry.name: entry.value for entry in entry_points(group="macaw.filters")}
        targets = {**installed, **(configured or {})}
        self._classes = {name: _load(name, target) for name, target in targets.items()}

    def build(self, choice: Mapping[str, Any]) -> tuple[AudioFilter, dict[str, Any]]:
        """The filter for `{"name": ..., option: ...}`, and that choice with every default in it."""
        options = dict(choice)
        name = str(options.pop("name", None) or DEFAULT_FILTER)
        if name not in self._classes:
            raise _refusal(
                f"unknown filter {name!r}; installed: {', '.join(sorted(self._classes))}"
            )
        values = {
            parameter.name: parameter.default
            for parameter in inspect.signature(self._classes[name]).parameters.values()
            if type(parameter.default) in _OPTION_TYPES
        }
        for option, value in options.items():
            if option not in values:
                known = ", ".join(values) or "none"
                raise _refusal(f"{name} has no option {option!r}; its options: {known}")
            try:
                values[option] = TypeAdapter(type(values[option])).validate_python(value)
            except ValidationError as error:
                raise _refusal(f"{option}: {error.errors()[0]['msg']}") from None
        try:
            return self._classes[name](**values), {"name": name, **values}
        except ValueError as error:
            raise _refusal(str(error)) from None


def _refusal(cause: str) -> InvalidInputError:
    setting = "multi_speaker_filter"
    return InvalidInputError(f"{setting}: {cause}", "invalid_setting", setting)


def _load(name: str, target: str) -> type[AudioFilter]:
    try:
        found = pkgutil.resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        raise ConfigurationError(
            f"speaker filter {name!r}: cannot load {target}: {error}"
        ) from None
    if not (isinstance(found, type) and issubclass(found, AudioFilter)):
        raise ConfigurationError(f"speaker filter {name!r}: {target} is not an AudioFilter")
    return found
