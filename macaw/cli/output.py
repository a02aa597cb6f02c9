"""What the commands write to the terminal."""

import re
import sys
from pathlib import Path

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


def one_line(text: str) -> str:
    """Names and transcripts come from outside, and must not steer the terminal."""
    return _CONTROLS.sub(" ", text)


def report(error: Exception, subject: Path | None = None) -> None:
    cause, about = str(error), subject
    if isinstance(error, OSError) and error.strerror:
        cause, about = error.strerror, error.filename or subject
    print(one_line(f"macaw: {about}: {cause}" if about else f"macaw: {cause}"), file=sys.stderr)
