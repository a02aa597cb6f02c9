"""The command that adds an optional dependency."""

import shlex
import sys


def install_command(extra: str) -> str:
    """It names this interpreter, so it works from any folder, however Macaw was installed."""
    return shlex.join([sys.executable, "-m", "pip", "install", f"macaw-stt[{extra}]"])
