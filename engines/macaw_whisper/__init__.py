"""Whisper models as a Macaw engine.

Start at `engine.py`: a request goes on to `passes.py`, and a source to `preparation.py`.
"""

from macaw_whisper.engine import WhisperEngine

__all__ = ["WhisperEngine"]
