"""A model's manifest: the YAML file that names its engine, source and capabilities."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from macaw.engine import Notice
from macaw.errors import ConfigurationError, InvalidInputError
from macaw.models.engines import cause_of, find_engine
from macaw.text.files import read_text
from macaw.text.languages import parse_languages
from macaw.text.lines import without_invisibles
from macaw.text.lists import split_list

_MAX_ALIASES = 16


class _Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", str_strip_whitespace=True, coerce_numbers_to_str=True
    )


class Capabilities(_Section):
    architecture: Literal["encoder-decoder", "ctc", "transducer"] = "encoder-decoder"
    word_timestamps: bool = False
    translation: bool = False
    hot_words: bool = False
    examples: bool = False
    languages: tuple[str, ...] = ()
    """Empty means any language."""

    @field_validator("architecture", mode="before")
    @classmethod
    def _any_case(cls, value: object) -> object:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("languages", mode="before")
    @classmethod
    def _language_codes(cls, value: object) -> tuple[str, ...]:
        names = value if isinstance(value, list | tuple) else [value]
        # YAML reads Norwegian's code, `no`, as false.
        text = ",".join("no" if name is False else str(name) for name in names)
        try:
            return parse_languages(split_list(text, "the list", ","))
        except InvalidInputError as error:
            raise ValueError(error.message) from None


class Manifest(_Section):
    name: str
    engine: str = Field(min_length=1)
    source: str = Field(min_length=1, pattern=r"^[^\x00-\x1f]*$")
    """A hub name, or the absolute path of a folder."""
    capabilities: Capabilities = Capabilities()
    engine_config: dict[str, Any] = {}

    @field_validator("name")
    @classmethod
    def _plain_name(cls, name: str) -> str:
        # ASCII reads the same in every code page, URL and terminal.
        if not re.fullmatch(r"\w[\w .:/+-]{0,99}", name, re.ASCII):
            raise ValueError("use up to 100 ASCII letters, digits, spaces and . : / + - _")
        return name

    @field_validator("source")
    @classmethod
    def _no_curly_quotes(cls, source: str) -> str:
        if source.startswith(("\u2018", "\u201c", "\u201e")):
            raise ValueError("use straight quotes or none; YAML takes curly ones as text")
        return source

    @field_validator("engine_config")
    @classmethod
    def _no_second_vad(cls, config: dict[str, Any]) -> dict[str, Any]:
        if str(config.get("vad_filter", False)).strip().lower() not in ("false", "no", "off", "0"):
            raise ValueError(
                "vad_filter must be false: Macaw runs VAD itself, and a second one in the engine"
                " would drop speech and shift times"
            )
        return {**config, "vad_filter": False} if "vad_filter" in config else config

    @property
    def device(self) -> str:
        return str(self.engine_config.get("device", "auto")).strip().lower()

    def on_device(self, device: str) -> "Manifest":
        """Unchanged if its engine knows no such `device`."""
        config = {**self.engine_config, "device": device}
        try:
            find_engine(self.engine).check_config(config)
        except Exception:
            return self
        return self.model_copy(update={"engine_config": config})

    def check_request(
        self, task: str = "transcribe", languages: Iterable[str] = (), word_timestamps: bool = False
    ) -> None:
        """Refuses what the model cannot do. Hot words are only a hint, so they never fail."""
        able = self.capabilities
        if task == "translate" and not able.translation:
            raise self._cannot("translate", "model")
        if word_timestamps and not able.word_timestamps:
            raise self._cannot("give word timestamps", "timestamp_granularities")
        for language in languages:
            if able.languages and language not in able.languages:
                known = ", ".join(able.languages)
                raise self._cannot(f"transcribe language {language!r}, only {known}", "language")

    def list_warnings(
        self, hot_words: tuple[str, ...], examples: tuple[str, ...] | None
    ) -> tuple[Notice, ...]:
        """What a client must be told about lists that the model cannot use in full."""
        notices = self._hot_word_warnings(hot_words)
        if examples and not self.capabilities.examples:
            message = f"model {self.name} lacks the capability to use examples"
            notices += (Notice("examples_ignored", message),)
        return notices

    def _hot_word_warnings(self, hot_words: tuple[str, ...]) -> tuple[Notice, ...]:
        if not hot_words:
            return ()
        if not self.capabilities.hot_words:
            return (Notice("hot_words_ignored", f"model {self.name} cannot use hot words"),)
        return find_engine(self.engine).check_hot_words(self.engine_config, hot_words)

    def _cannot(self, what: str, param: str) -> InvalidInputError:
        return InvalidInputError(f"model {self.name} cannot {what}", "unsupported_by_model", param)


class _Loader(yaml.SafeLoader):
    """Takes keys in any case, and refuses a repeated one where YAML would keep the last."""

    _alias_count = 0

    def compose_node(self, parent: yaml.Node | None, index: Any) -> Any:
        """Aliases of lists that hold aliases multiply, so a small file could take hours to read."""
        is_alias = self.check_event(yaml.AliasEvent)
        node = super().compose_node(parent, index)
        self._alias_count += is_alias and not isinstance(node, yaml.ScalarNode)
        if self._alias_count > _MAX_ALIASES:
            raise ValueError(f"has over {_MAX_ALIASES} aliases of lists or maps; write them out")
        return node

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        mapping, seen = {}, set()
        for key_node, value_node in node.value:
            line = key_node.start_mark.line + 1
            if not isinstance(key_node, yaml.ScalarNode):
                raise ValueError(f"line {line}: a key must be plain text")
            key = key_node.value.strip().lower()
            if key in seen:
                raise ValueError(f"line {line}: duplicate key {key!r}")
            seen.add(key)
            if isinstance(value_node, yaml.ScalarNode) and "\ufffd" in value_node.value:
                raise ValueError(f"line {line}: is in an older encoding: save the file as UTF-8")
            # A key with nothing after it, as when its lines are commented out, counts as absent.
            if (value := self.construct_object(value_node, deep=True)) is not None:
                mapping[key] = value
        return mapping


def load_manifest(path: Path) -> Manifest:
    text = _tidy(read_text(path, strict=False))
    try:
        manifest = _validate(_parse(text))
        _check_engine(manifest)
    except ValueError as error:
        raise ConfigurationError(f"{path}: {cause_of(error)}") from None
    return manifest.model_copy(update={"source": _locate(manifest.source, path.parent)})


def _tidy(text: str) -> str:
    """Removes what YAML refuses in pasted text: odd spaces, tabs and Markdown's fence."""
    text = re.sub(r"(?m)^```\w*$", "", without_invisibles(text).replace("\xa0", " "))
    return re.sub(r"(?<=:)\t+|(?<![ \t])[ \t]+(?=#|$)", " ", text, flags=re.MULTILINE)


def _parse(text: str) -> dict[str, Any]:
    try:
        fields = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        raise ValueError(f"line {line}: not valid YAML: {error.problem}{hint}") from None
    except Exception as error:  # PyYAML lets many kinds through for odd tags and dates.
        raise ValueError(cause_of(error)) from None
    if not isinstance(fields, dict):
        raise ValueError("expected the keys name, engine and source, each as `key: value`")
    return fields


def _validate(fields: dict[str, Any]) -> Manifest:
    try:
        return Manifest.model_validate(fields)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the better clue.
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        key = ".".join(map(str, problem["loc"]))
        if problem["type"] in ("extra_forbidden", "missing"):
            kind = "missing" if problem["type"] == "missing" else "unknown"
            raise ValueError(f"{kind} key {key!r}") from None
        raise ValueError(f"{key}: {problem['msg'].removeprefix('Value error, ')}") from None


def _check_engine(manifest: Manifest) -> None:
    try:
        engine = find_engine(manifest.engine)
    except ConfigurationError as error:
        raise ValueError(f"engine: {error}") from None
    try:
        engine.check_config(manifest.engine_config)
    except Exception as error:
        raise ValueError(f"engine_config: {cause_of(error)}") from None


def _locate(source: str, manifest_folder: Path) -> str:
    """`a/b` is a folder if there is one beside the manifest, and otherwise a hub name."""
    folder = manifest_folder / os.path.expanduser(source)  # noqa: PTH111 - Path's version raises
    if source.startswith((".", "/", "~")) or os.path.isdir(folder):  # noqa: PTH112
        return os.path.realpath(folder)
    return source
