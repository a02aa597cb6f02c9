"""The command that adds an optional dependency."""

import shlex
import shutil
import sys
from importlib.util import find_spec


def install_command(extra: str) -> str:
    """It names this interpreter, so it works from any folder, however Macaw was installed."""
    if find_spec("pip"):
        installer = [sys.executable, "-m", "pip", "install"]
    elif shutil.which("uv"):  # Its environments have no pip of their own.
        installer = ["uv", "pip", "install", "--python", sys.executable]
    else:
        installer = ["pip", "--python", sys.executable, "install"]
    return shlex.join([*installer, f"macaw-stt[{extra}]"])
