"""Reads the text files that users write. This is the only I/O in the package."""

from pathlib import Path

from macaw.errors import ConfigurationError, InvalidInputError
from macaw.text.encodings import decode_text
from macaw.text.lists import split_saved_list


def read_text(
    path: Path, language_tag: str | None = None, max_bytes: int = 1 << 20, strict: bool = True
) -> str:
    """`language_tag` and `strict` are those of `decode_text`."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
        if len(data) > max_bytes:
            raise ValueError(f"is larger than {max_bytes >> 20} MiB")
        return decode_text(data, language_tag, strict)
    except OSError as error:
        raise ConfigurationError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise ConfigurationError(f"{path}: {error}") from None


def read_list(path: Path, may_be_empty: bool = False, language_tag: str | None = None) -> list[str]:
    entries = split_saved_list(read_text(path, language_tag), str(path))
    if not (entries or may_be_empty):
        raise InvalidInputError(f"{path}: holds no words")
    return entries
