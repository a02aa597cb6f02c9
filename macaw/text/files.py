"""Reads text files however an editor or a shell saved them."""

import codecs
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from macaw.errors import ConfigurationError

MAX_BYTES = 1 << 20
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(
    path: Path, max_bytes: int = MAX_BYTES, decode_legacy: Callable[[bytes], str] | None = None
) -> str:
    """The text of a small file, with `\\n` line ends and no byte-order mark.

    What is not Unicode goes to `decode_legacy`, or else is taken for Windows-1252.
    """
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise ConfigurationError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > max_bytes:
        raise ConfigurationError(f"{path}: is larger than {max_bytes >> 20} MiB")
    text = _decode(data, decode_legacy)
    if text is None or "\0" in text:
        raise ConfigurationError(f"{path}: is not a text file; save it as UTF-8")
    # Joined files have marks in the middle; Ctrl-Z is how old Windows tools end a file.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def one_line(text: str) -> str:
    """Names and transcripts come from outside, and must not steer the terminal."""
    # Bytes of a name or an argument that were not UTF-8 arrive as surrogates, which cannot be sent.
    return _CONTROLS.sub(" ", text).encode(errors="replace").decode()


def _has_stray_nuls(data: bytes) -> bool:
    """A few in what is otherwise UTF-8, as fixed-width exports leave."""
    text = data.replace(b"\0", b"").decode(errors="replace")
    return data.count(0) < len(data) / 4 and not re.search("[\x01-\x08\x0e-\x1f\ufffd]", text)


def _decode(data: bytes, decode_legacy: Callable[[bytes], str] | None) -> str | None:
    encodings = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    # UTF-16 without a mark: ASCII leaves every other byte 0.
    if not encodings and b"\0" in data and not _has_stray_nuls(data):
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    with suppress(UnicodeDecodeError):
        return data.decode(encodings[0] if encodings else "utf-8")
    if not encodings:
        with suppress(UnicodeDecodeError):
            return decode_legacy(data) if decode_legacy else data.decode("cp1252")
    return None
