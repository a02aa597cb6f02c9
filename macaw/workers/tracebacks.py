"""Carries an engine's traceback from a worker to the gateway's log.

Pickling an exception drops its cause, and a worker on Ray has no log that the operator reads.
"""

import logging
import traceback

from macaw.errors import ConfigurationError, MacawError

logger = logging.getLogger(__name__)

# While a model loads, these have a one-line remedy, which a traceback would only bury.
_FORESEEN = (MacawError, ValueError, ImportError, OSError)


def with_traceback(error: MacawError, cause: BaseException | None) -> MacawError:
    if cause is not None:
        origin = cause
        while isinstance(origin, MacawError) and origin.__cause__:
            origin = origin.__cause__
        is_foreseen = isinstance(error, ConfigurationError) and isinstance(origin, _FORESEEN)
        level = logging.DEBUG if is_foreseen else logging.ERROR
        vars(error)["worker_traceback"] = level, "".join(traceback.format_exception(cause))
    return error


def log_traceback(error: MacawError, model: str) -> None:
    """Logs it once, though workers that start together may share one error."""
    if carried := vars(error).pop("worker_traceback", None):
        level, text = carried
        logger.log(level, "%s", error.message, extra={"model": model, "exception": text})
