"""The one log record of a call or a file. It never holds any of the text."""

import logging
from dataclasses import dataclass, field
from typing import Any

from macaw.server.common import logs

logger = logging.getLogger(__name__)


@dataclass
class CallRecord:
    key_id: str
    request_id: str | None = field(default_factory=logs.request_id.get)
    fields: dict[str, Any] = field(default_factory=dict)
    """What the dialect and the transcription add. They may replace the request's id."""

    def log(self, message: str, reason: str) -> None:
        ids = {"key_id": self.key_id, "request_id": self.request_id}
        logger.info(message, extra={**ids, **self.fields, "reason": reason})
