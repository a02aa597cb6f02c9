"""Finds an engine class by name, and puts what it raises into one line."""

import os
import re
from functools import cache
from importlib.metadata import EntryPoint, entry_points

from macaw.engine import Engine
from macaw.errors import ConfigurationError, MacawError

GROUP = "macaw.engines"
MAX_CAUSE_CHARS = 400


@cache
def find_engine(name: str) -> type[Engine]:
    """Takes the name of an entry point in `macaw.engines`, or `module:Class`."""
    installed = {point.name.lower(): point for point in entry_points(group=GROUP)}
    if ":" not in name and name.lower() not in installed:
        known = ", ".join(sorted(installed))
        raise ConfigurationError(f"no engine {name!r} is installed; installed engines: {known}")
    try:
        engine = (installed.get(name.lower()) or EntryPoint(name, name, GROUP)).load()
    except Exception as error:
        raise ConfigurationError(f"cannot import engine {name!r}: {cause_of(error)}") from error
    if not (isinstance(engine, type) and issubclass(engine, Engine)):
        raise ConfigurationError(f"{name!r} is not a subclass of macaw.engine.Engine")
    return engine


def cause_of(error: BaseException) -> str:
    text = " ".join(str(error).split())[:MAX_CAUSE_CHARS]
    # ONNX Runtime gives only the number.
    text = re.sub(r"system error number (\d{1,3})", lambda found: os.strerror(int(found[1])), text)
    if text and isinstance(error, MacawError | ValueError | ImportError):
        return text
    return f"{type(error).__name__}: {text}".removesuffix(": ")
