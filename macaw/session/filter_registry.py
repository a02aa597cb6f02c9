"""The speaker filters that a client may choose from, and their options."""

import inspect
import logging
import pkgutil
import re
import typing
from collections import abc
from collections.abc import Mapping
from importlib.metadata import entry_points
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Union

from pydantic import TypeAdapter, ValidationError

from macaw.errors import ConfigurationError, InvalidInputError
from macaw.session.filters import AudioFilter

logger = logging.getLogger(__name__)

DEFAULT_FILTER = "first_speaker_wins"
# Options come from clients, so they are values that JSON can hold, and never paths or objects.
_SCALARS = (bool, int, float, str)
_CONTAINERS = (list, tuple, set, frozenset, dict, abc.Sequence, abc.Mapping)
_LOCATION_NAME = re.compile(r"(^|_)(dir|folder|file|path|url)s?$")
_REQUIRED = inspect.Parameter.empty


class _Option(NamedTuple):
    default: Any
    adapter: TypeAdapter[Any]


class FilterRegistry:
    def __init__(self, configured: Mapping[str, str] | None = None) -> None:
        """`configured` adds to the installed filters: names, each with a `module:Class`."""
        installed = {entry.name: entry.value for entry in entry_points(group="macaw.filters")}
        targets = {**installed, **(configured or {})}
        self._classes = {name: _load(name, target) for name, target in targets.items()}
        self._options = {name: _options_of(name, kind) for name, kind in self._classes.items()}

    def build(self, choice: Mapping[str, Any]) -> tuple[AudioFilter, dict[str, Any]]:
        """The filter for `{"name": ..., option: ...}`, and that choice with every default in it."""
        given = dict(choice)
        name = str(given.pop("name", None) or DEFAULT_FILTER)
        if name not in self._classes:
            raise _refusal(
                f"unknown filter {name!r}; installed: {', '.join(sorted(self._classes))}"
            )
        values = self._values(name, given)
        try:
            return self._classes[name](**values), {"name": name, **values}
        except ValueError as error:
            raise _refusal(str(error)) from None
        except Exception as error:
            logger.exception("the speaker filter %r could not be made", name)
            raise _refusal(f"{name} raised {type(error).__name__} in __init__") from None

    def _values(self, name: str, given: Mapping[str, Any]) -> dict[str, Any]:
        options = self._options[name]
        if unknown := sorted(given.keys() - options.keys()):
            known = ", ".join(options) or "none"
            raise _refusal(f"{name} has no option {unknown[0][:64]!r}; its options: {known}")
        values = {}
        for option, (default, adapter) in options.items():
            if (value := given.get(option, default)) is _REQUIRED:
                raise _refusal(f"{name} needs the option {option!r}")
            try:
                values[option] = value if value is default else adapter.validate_python(value)
            except ValidationError as error:
                raise _refusal(f"{option}: {error.errors()[0]['msg']}") from None
        return values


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
    if inspect.isabstract(found):
        raise ConfigurationError(f"speaker filter {name!r}: {target} lacks process_audio")
    return found


def _options_of(name: str, kind: type[AudioFilter]) -> dict[str, _Option]:
    try:
        signature = inspect.signature(kind, eval_str=True)
    except NameError:  # An annotation names something that is imported only for type checkers.
        signature = inspect.signature(kind)
    options = {}
    for each in signature.parameters.values():
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            continue
        if option_type := _option_type(each):
            options[each.name] = _Option(each.default, TypeAdapter(option_type))
        elif each.default is _REQUIRED:
            raise ConfigurationError(
                f"speaker filter {name!r}: the argument {each.name!r} needs a default, since "
                "clients can give only numbers, text, and lists or objects of them, never a path"
            )
    return options


def _option_type(parameter: inspect.Parameter) -> Any:
    """None for an argument that clients may not set."""
    annotation, default_type = parameter.annotation, type(parameter.default)
    if default_type in _SCALARS:
        is_exact = _is_json_type(annotation) and annotation not in _SCALARS
        return annotation if is_exact else default_type
    if _LOCATION_NAME.search(parameter.name):
        return None
    if annotation is not parameter.empty:
        return annotation if _is_json_type(annotation) else None
    if parameter.default is None or parameter.default is _REQUIRED:
        return Any
    return default_type if default_type in _CONTAINERS else None


def _is_json_type(annotation: Any) -> bool:
    origin = typing.get_origin(annotation)
    if origin in (Union, UnionType, *_CONTAINERS):
        return all(map(_is_json_type, typing.get_args(annotation)))
    return origin is Literal or annotation in (*_SCALARS, *_CONTAINERS, NoneType, ...)
