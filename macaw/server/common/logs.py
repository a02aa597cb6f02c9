"""Structured logs: one line a record, holding its `extra` fields and the request's id."""

import json
import logging
import os
import re
from contextvars import ContextVar
from datetime import UTC, datetime

from macaw.settings import Settings

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


class LineFormatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), record.getMessage().strip()
        fields = {key: value for key, value in vars(record).items() if key not in _STANDARD_FIELDS}
        fields.setdefault("request_id", request_id.get())
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        fields = {key: value for key, value in fields.items() if value not in (None, "")}
        if self._as_json:
            head = {"time": time, "level": level, "logger": record.name, "message": message}
            return json.dumps(head | fields, default=str)
        texts = {key: _as_text(value) for key, value in fields.items()}
        pairs = (f"{key}={_quoted(text)}" for key, text in texts.items() if text)
        printable = message if message.isprintable() else json.dumps(message)
        return " ".join((time, level.ljust(7), printable, *pairs))


def _as_text(value: object) -> str:
    if isinstance(value, dict):
        value = [f"{name}:{each}" for name, each in value.items()]
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _quoted(text: str) -> str:
    return text if re.fullmatch(r"[\w./:@+-]+", text, re.ASCII) else json.dumps(text)


def configure_logging(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(LineFormatter(as_json=settings.log_format == "json"))
    # Libraries stay at warning whatever the setting: below it they log URLs, headers and frames,
    # and so keys, resume tokens and transcripts.
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.getLogger("macaw").setLevel(level)
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)  # Quotes bytes of a body.
    logging.getLogger("uvicorn.error").addFilter(_without_client_tracebacks)
    logging.captureWarnings(True)
    if settings.log_format == "json":  # Workers share stderr, where a bar would break the lines.
        os.environ.update(TQDM_DISABLE="1", HF_HUB_DISABLE_PROGRESS_BARS="1")


def _without_client_tracebacks(record: logging.LogRecord) -> bool:
    """uvicorn logs a client's malformed text frame as if it were a bug of ours."""
    if record.exc_info and isinstance(record.exc_info[1], UnicodeDecodeError):
        record.exc_info = None
    return True
