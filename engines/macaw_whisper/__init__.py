"""Whisper models as a Macaw engine."""

from macaw_whisper.engine import WhisperEngine

__all__ = ["WhisperEngine"]
