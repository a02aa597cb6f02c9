"""The file of named keys. Each line has a name, the hashes of its values, and its options:

    phone-line sha256:9f86... sha256:60303... max_sessions=50 redact=pci  # A comment.

Operators edit it too, so a change touches one line and leaves the others as they were written.
"""

import difflib
import hashlib
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock
from pydantic import TypeAdapter, ValidationError

from macaw.errors import ConfigurationError
from macaw.settings import Settings
from macaw.text.files import read_text
from macaw.text.lines import without_invisibles

WYOMING, KEYLESS, ANONYMOUS = "wyoming", "keyless", "anonymous"
"""The names under which clients that have no key are counted."""
OPTION_NAMES = (
    "max_sessions",
    "max_queued_uploads",
    "max_queued_jobs",
    "max_audio_duration_s",
    "redact",
)
"""The server's settings of which a key may have its own."""

_MAX_BYTES = 4 << 20
_RESERVED_NAMES = re.compile(rf"(key|owner)\d+|{WYOMING}|{KEYLESS}|{ANONYMOUS}")
_HASH = re.compile(r"(sha256|former):([0-9a-f]{64})")
_OPTIONS = {
    name: TypeAdapter[Any](setting.rebuild_annotation())
    for name, setting in Settings.model_fields.items()
    if name in OPTION_NAMES
}


@dataclass(frozen=True)
class NamedKey:
    name: str
    digests: tuple[bytes, ...]
    """Of its values, oldest first."""
    options: Mapping[str, Any] = field(default_factory=dict)
    former: str | None = None
    """The store's hash of the key, if it was in `MACAW_API_KEYS` and may own jobs from then."""

    @property
    def written_options(self) -> list[str]:
        return [f"{name}={_written(value)}" for name, value in self.options.items()]

    @property
    def line(self) -> str:
        hashes = [f"sha256:{digest.hex()}" for digest in self.digests]
        former = [f"former:{self.former}"] if self.former else []
        return " ".join([self.name, *hashes, *former, *self.written_options])


def digest_of(credential: str) -> bytes:
    return hashlib.sha256(credential.encode(errors="replace")).digest()


def checked_name(name: str) -> str:
    """In lower case, so that `Billing` and `billing` cannot be two customers."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.@-]{0,63}", name):
        raise ValueError("a key's name has up to 64 ASCII letters, digits and the signs _ . @ -")
    if _RESERVED_NAMES.fullmatch(name := name.lower()):
        raise ValueError(f"the name {name} is reserved for clients without a named key")
    return name


def parse_option(name: str, text: str) -> Any:
    try:
        return _OPTIONS[name].validate_python(text)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise ValueError(f"{name}: {reason}") from None


class KeyFile:
    def __init__(self, path: Path) -> None:
        """A mistake is a `ConfigurationError` that names its line and never quotes a value."""
        self._lines = read_text(path, max_bytes=_MAX_BYTES, strict=False).split("\n")
        self.keys: dict[str, NamedKey] = {}
        self._indexes: dict[str, int] = {}
        self._digests: set[bytes] = set()
        for index, line in enumerate(self._lines):
            try:
                if words := _words(line):
                    self._add(_parse(words), index)
            except ValueError as error:
                raise ConfigurationError(f"{path}, line {index + 1}: {error}") from None

    def put(self, key: NamedKey) -> None:
        """Adds the key, or rewrites the line of its name."""
        if (index := self._indexes.get(key.name)) is None:
            self._lines = [self.text.rstrip(), key.line]
        else:
            self._lines[index] = f"{key.line}  {''.join(self._lines[index].partition('#')[1:])}"

    def remove(self, name: str) -> None:
        del self._lines[self._indexes[name]]

    @property
    def text(self) -> str:
        return "".join(f"{line.rstrip()}\n" for line in self._lines).strip() + "\n"

    def _add(self, key: NamedKey, index: int) -> None:
        if key.name in self.keys:
            first = self._indexes[key.name] + 1
            raise ValueError(f"line {first} has this name too; put all its hashes on one line")
        if self._digests.intersection(key.digests):
            raise ValueError("an earlier line has this hash too, and a key can have only one name")
        self._digests.update(key.digests)
        self.keys[key.name], self._indexes[key.name] = key, index


@contextmanager
def editing(path: Path) -> Iterator[KeyFile]:
    """For one change. The file is replaced whole, so that a reload never reads half of it."""
    path = path.resolve()
    with FileLock(f"{path}.lock", mode=0o600):
        if not path.exists():
            path.touch(0o644)  # It holds only hashes, and the server may run as another user.
        yield (key_file := KeyFile(path))
        earlier = path.stat()
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as new:
            try:
                new.write(key_file.text.lstrip().encode())
                new.flush()
                os.fsync(new.fileno())
                with suppress(PermissionError):
                    os.fchown(new.fileno(), earlier.st_uid, earlier.st_gid)
                os.fchmod(new.fileno(), earlier.st_mode)
                Path(new.name).replace(path)
            finally:
                Path(new.name).unlink(missing_ok=True)


def _words(line: str) -> list[str]:
    text = " ".join(without_invisibles(line.partition("#")[0]).split())
    return re.sub(r" ?([=,]) ?", r"\1", text).split()


def _parse(words: list[str]) -> NamedKey:
    name, digests, options, former = checked_name(words[0]), [], {}, None
    for word in words[1:]:
        option, _, text = word.lower().partition("=")
        if found := _HASH.fullmatch(word.lower()):
            if found[1] == "former":
                former = found[2]
            else:
                digests.append(bytes.fromhex(found[2]))
        elif option in options:
            raise ValueError(f"{option} is given twice")
        elif option in OPTION_NAMES:
            options[option] = parse_option(option, text.strip("\"'"))
        elif close := difflib.get_close_matches(option[:100], OPTION_NAMES, n=1):
            raise ValueError(f"no such option; did you mean {close[0]}=?")
        else:
            raise ValueError(
                "after the name come hashes, written as sha256: and 64 hexadecimal digits, and "
                f"the options {', '.join(OPTION_NAMES)}; `macaw keys add` writes such a line"
            )
    if not digests:
        raise ValueError("a name needs the hash of its key; `macaw keys add` writes such a line")
    return NamedKey(name, tuple(dict.fromkeys(digests)), options, former)


def _written(value: Any) -> str:
    return ",".join(value) if isinstance(value, tuple) else str(value).removesuffix(".0")
