"""What the commands write to the terminal."""

import io
import re
import sys
from pathlib import Path

from macaw.errors import MacawError

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


def one_line(text: str) -> str:
    """Names and transcripts come from outside, and must not steer the terminal."""
    # Bytes of a name or an argument that were not UTF-8 arrive as surrogates, which cannot be sent.
    return _CONTROLS.sub(" ", text).encode(errors="replace").decode()


def prepare_stdout() -> None:
    """A file or pipe gets UTF-8 whatever the locale, and a terminal what it can show."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")


def warn(message: str, subject: str | None = None) -> None:
    about = f"{subject}: " if subject else ""
    print(one_line(f"macaw: {about}warning: {message}"), file=sys.stderr)


def report(error: Exception, subject: Path | None = None) -> None:
    cause, about = str(error), subject
    if isinstance(error, OSError) and error.strerror:
        cause, about = error.strerror, error.filename or subject
    if isinstance(error, MacawError) and error.code in ("missing_api_key", "invalid_api_key"):
        cause = f"{cause.partition(':')[0]}: set MACAW_API_KEY, or pass --api-key"
    print(one_line(f"macaw: {about}: {cause}" if about else f"macaw: {cause}"), file=sys.stderr)
