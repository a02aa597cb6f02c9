"""Where settings come from: `MACAW_*` in the environment, and `.env`."""

import difflib
import io
import os
import re
from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dotenv.parser import parse_stream
from pydantic_settings import PydanticBaseSettingsSource

from macaw.errors import ConfigurationError
from macaw.text.files import read_text
from macaw.text.lines import without_invisibles

PREFIX = "MACAW_"
ENV_FILE = Path(".env")
# Not mistakes: the client's address, and what Kubernetes sets for Services named macaw or macaw-*.
_FOREIGN_NAMES = re.compile(r"url|(\w+_)?(service_(host|port(_\w+)?)|port_\d+_(tcp|udp|sctp)\w*)")
# Only its value tells a Service's MACAW_PORT from ours.
_SERVICE_ADDRESS = re.compile(r"\w+_PORT=(tcp|udp|sctp)://\S+:\d+")


class VariableSource(PydanticBaseSettingsSource):
    """Unlike pydantic's own sources, these refuse a misspelt name, and know where each was set."""

    origin: str

    @abstractmethod
    def variables(self) -> Iterator[tuple[str, str]]: ...

    def given(self) -> dict[str, tuple[str, str]]:
        """Each setting's value and where it was set. An empty value means unset."""
        given, names = {}, self.settings_cls.model_fields
        for key, value in self.variables():
            name, place = key.lower().removeprefix(PREFIX.lower()), self.origin + key
            if not key.upper().startswith(PREFIX) or _FOREIGN_NAMES.fullmatch(name):
                continue
            if name not in (*names, "api_key"):
                close = difflib.get_close_matches(name, names, n=1)
                hint = f"; did you mean {PREFIX}{close[0].upper()}?" if close else ""
                raise ConfigurationError(f"{place}: no such setting{hint}")
            if "\ufffd" in value:
                raise ConfigurationError(f"{place}: is in an older encoding; save it as UTF-8")
            if re.match(r"\s*[\u2018\u2019\u201c-\u201e\xab]", value):
                raise ConfigurationError(f"{place}: use straight quotes or none, not curly ones")
            if value.strip():
                given[name] = (value.strip(), place)
        return given

    def get_field_value(self, field: Any, field_name: str) -> tuple[Any, str, bool]:
        return self().get(field_name), field_name, False

    def __call__(self) -> dict[str, Any]:
        return {name: value for name, (value, _) in self.given().items()}


class EnvironmentSource(VariableSource):
    origin = "environment variable "

    def variables(self) -> Iterator[tuple[str, str]]:
        """Docker passes on an env file's lines as written: with their quotes and comments."""
        for key, value in os.environ.items():
            if key.upper().startswith(PREFIX) and not _SERVICE_ADDRESS.fullmatch(f"{key}={value}"):
                quoted = re.fullmatch(r"""\s*(["'])(.*?)\1(\s++#.*)?\s*+""", value)
                is_path = value.startswith(("/", "~", "."))  # Such as "/calls/take #2".
                yield key, quoted[2] if quoted else re.split(" # " if is_path else r"\s#", value)[0]


class EnvFileSource(VariableSource):
    origin = f"{ENV_FILE}: "

    def variables(self) -> Iterator[tuple[str, str]]:
        if not os.path.isfile(ENV_FILE):  # noqa: PTH113 (Path's raises in an unreadable folder)
            return
        # Pasting from a web page brings no-break and zero-width spaces.
        text = without_invisibles(read_text(ENV_FILE, strict=False)).replace("\xa0", " ")
        # The parser takes quadratic time over a run of spaces, and older ones read `A= #b` as `#b`.
        text = re.sub(r"(?m)^([^=\n]*+=)[ \t]++#.*", r"\1", re.sub(r"[^\S\n]{64,}", " " * 64, text))
        for line in parse_stream(io.StringIO(text)):
            source = line.original.string
            if line.key and line.value is not None and re.fullmatch(r"[\w.-]+", line.key):
                yield line.key, line.value
            elif (line.error or line.key) and (key := re.search(rf"(?i){PREFIX}\w*", source)):
                number = line.original.line + source[: key.start()].count("\n")
                advice = "write it as NAME=value, with any quote closed"
                raise ConfigurationError(f"{ENV_FILE}: {key[0]} on line {number}: {advice}")
