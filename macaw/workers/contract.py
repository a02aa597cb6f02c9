"""The engine contract under its first name, which published engines import."""

from macaw.engine import (
    MAX_AUDIO_S,
    SAMPLE_RATE,
    Engine,
    EngineSetup,
    Request,
    RequestCancelledError,
    Result,
    Task,
    Token,
    Word,
)

__all__ = [
    "MAX_AUDIO_S",
    "SAMPLE_RATE",
    "Engine",
    "EngineSetup",
    "Request",
    "RequestCancelledError",
    "Result",
    "Task",
    "Token",
    "Word",
]
