"""What the commands write to the terminal."""

import io
import sys
from collections.abc import Sequence
from pathlib import Path

from macaw.batch.lines import columns
from macaw.errors import EngineError, InvalidInputError, MacawError, TooLargeError
from macaw.text.lines import one_line


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table."""
    widths = [max(map(columns, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell + " " * (width - columns(cell)) for cell, width in zip(row, widths, strict=True)
        ).rstrip()
        for row in rows
    ]


def prepare_stdout() -> None:
    """A file or pipe gets UTF-8 whatever the locale, and a terminal what it can show."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")


def warn(message: str, subject: str | None = None) -> None:
    about = f"{subject}: " if subject else ""
    print(one_line(f"macaw: {about}warning: {message}"), file=sys.stderr)


def report(error: Exception, subject: Path | str | None = None) -> None:
    cause, about = str(error), subject
    if isinstance(error, OSError) and error.strerror:
        cause, about = error.strerror, error.filename or subject
    if isinstance(error, MacawError) and error.code in ("missing_api_key", "invalid_api_key"):
        cause = f"{cause.partition(':')[0]}: set MACAW_API_KEY, or pass --api-key"
    print(one_line(f"macaw: {about}: {cause}" if about else f"macaw: {cause}"), file=sys.stderr)


def is_about_the_file(error: MacawError) -> bool:
    """Otherwise, as with a wrong key or a server that is down, every file would fail alike."""
    if error.code in (EngineError.default_code, TooLargeError.default_code, "track_not_found"):
        return True
    return isinstance(error, InvalidInputError) and error.param in ("file", "response_format")
