"""Expected failures. Each message is one line that names the cause."""

import os
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec


class MacawError(Exception):
    """A failure to show to the user as it is, without a traceback."""

    default_code = "error"

    def __init__(self, message: str, code: str | None = None, param: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.code = code or self.default_code
        self.param = param


class InvalidInputError(MacawError):
    """The request, command or audio is wrong; sending it again will not help."""

    default_code = "invalid_request"


class TooLargeError(InvalidInputError):
    """The input is past a size limit."""

    default_code = "too_large"


class UnknownModelError(InvalidInputError):
    """No manifest or alias has this name."""

    default_code = "model_not_found"


class ConfigurationError(MacawError):
    """A setting, manifest or installation is wrong; the operator must fix it."""

    default_code = "configuration_error"


class UnavailableError(MacawError):
    """The server cannot take the work now; it may later."""

    default_code = "unavailable"


class EngineError(MacawError):
    """The engine could not transcribe this audio, retries included."""

    default_code = "engine_failed"


def install_command(extra: str) -> str:
    """The advice for a missing extra. It names this interpreter, so it works from any folder."""
    if find_spec("pip"):
        installer = [sys.executable, "-m", "pip", "install"]
    elif shutil.which("uv"):  # Its environments have no pip of their own.
        installer = ["uv", "pip", "install", "--python", sys.executable]
    else:
        installer = ["pip", "--python", sys.executable, "install"]
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join([*installer, f"macaw-stt[{extra}]"])


def require_modules(feature: str, extra: str, *modules: str) -> None:
    if not all(map(find_spec, modules)):
        raise ConfigurationError(f"{feature} needs an extra: run {install_command(extra)}")


def require_unix() -> None:
    """Workers and decoders need `fork`, Unix sockets and signals."""
    if sys.platform == "win32" or not hasattr(os, "fork"):
        raise ConfigurationError(
            "the server and its models cannot run on Windows: run them in WSL or Docker, and"
            " reach them from here with --url"
        )
