"""How each kind of value is read from what a user typed, and what is refused."""

import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ByteSize,
    Field,
    TypeAdapter,
)

from macaw.errors import MacawError

_HUB_FILE = re.compile(r"\w[\w.-]*/[\w.-]+(?<!\.onnx)(/[^@\x00-\x1f]+)?(@[\w./-]+)?")


def split_list(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    try:
        items = json.loads(value) if value.startswith(("[", "{")) else _between_commas(value)
    except (ValueError, RecursionError):
        raise ValueError("is not valid JSON; a comma-separated list also works") from None
    if not items and not value.startswith(("[", "{")):  # Or a slip would turn the keys off.
        raise ValueError("holds only commas")
    return items


def _between_commas(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def split_pairs(value: Any) -> Any:
    if not isinstance(items := split_list(value), list):
        return items
    pairs = [str(item).partition("=") for item in items]
    if not all(name and ":" in target for name, _, target in pairs):
        raise ValueError("each entry should look like name=module:Class")
    return {name.strip(): target.strip() for name, _, target in pairs}


def parsed_by(parse: Callable[[Any], Any]) -> BeforeValidator:
    def validate(value: Any) -> Any:
        try:
            return parse(split_list(value))
        except MacawError as error:
            raise ValueError(error.message) from None

    return BeforeValidator(validate)


def check_key(key: str) -> str:
    if not re.fullmatch(r"[!#-&(-~]+", key):
        raise ValueError("keys are ASCII without spaces or quotes, separated by commas")
    if re.fullmatch(r"\$(\{.*\}|\(\w+\)|[A-Z][A-Z_]+)", key):  # Anyone could guess that key.
        raise ValueError("holds a variable's name, and `$` is not expanded; write the key itself")
    return key


def _check_origin(origin: str) -> str:
    origin = origin.lower().removesuffix("/")
    if not re.fullmatch(r"\*|[a-z][a-z0-9+.-]*://[^/\s*]+", origin):
        raise ValueError("an origin looks like https://app.example.com, with no path")
    return re.sub(r"^(http://.+):80$|^(https://.+):443$", r"\1\2", origin)  # As browsers send it.


def _check_outbound_host(entry: str) -> str:
    """As a URL spells it: in lower case and in ASCII, and an IPv6 address in brackets."""
    entry = f"[{entry}]" if re.fullmatch(r"[0-9A-Fa-f]*(:[0-9A-Fa-f.]*){2,7}", entry) else entry
    if not (match := re.fullmatch(r"([\w.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?", entry.lower())):
        raise ValueError("write each as files.example.com or 10.0.0.5:9000, with no scheme or path")
    return match[1].encode("idna").decode() + (match[2] or "")


def lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def absolute_path(path: Path) -> Path:
    if re.search(r"^\$|\$[{(]|/\$[A-Z_]{2,}\b|%[A-Za-z_]{3,}%", str(path)):
        raise ValueError("variables are not expanded; write the path in full, or ~ for your home")
    if re.search(r"""^["']|[\x00-\x1f]""", str(path)):
        raise ValueError(
            "holds a stray quote or a control character; write the path without quotes"
        )
    return Path(os.path.expanduser(path)).absolute()  # noqa: PTH111 (Path's raises on "~nobody")


def _locate_onnx(source: str) -> str:
    """An absolute path, or else a hub name. `a/b.onnx` is too short to name a file at the hub."""
    is_hub_name = _HUB_FILE.fullmatch(source)
    return (
        source if is_hub_name and not os.path.lexists(source) else str(absolute_path(Path(source)))
    )


def _whole_number(value: Any) -> Any:
    if re.fullmatch(r"[1-9]\d{0,2}([., ']\d{3})+", str(value)):
        raise ValueError("write it without a thousands separator")
    return value


def _byte_count(size: Any) -> int:
    """Pydantic's own parser stops at what it does not know, and would make 1 byte of `1,5GB`."""
    if isinstance(size, str) and not re.fullmatch(r"\d+(\.0)?|\d*\.?\d++ *[A-Za-z]+", size):
        raise ValueError("write a number of bytes such as 1000000, or a size such as 1.5GB")
    return TypeAdapter(ByteSize).validate_python(size)


Whole = Annotated[int, BeforeValidator(_whole_number)]
Count = Annotated[Whole, Field(ge=1)]
Seconds = Annotated[float, Field(gt=0, le=1e9)]
Size = Annotated[int, BeforeValidator(_byte_count)]
Folder = Annotated[Path, AfterValidator(absolute_path)]
OnnxSource = Annotated[str, AfterValidator(_locate_onnx)]
Keys = tuple[Annotated[str, AfterValidator(check_key)], ...]
Hosts = tuple[Annotated[str, AfterValidator(_check_outbound_host)], ...]
Origins = tuple[Annotated[str, AfterValidator(_check_origin)], ...]
