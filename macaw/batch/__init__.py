"""A file's way to a transcript, and the formats that a transcript is given in.

Start at `Transcription.pieces` in `transcription.py`.
"""

from macaw.batch.formats import MEDIA_TYPES, done_event, piece_events, render, warnings_beside
from macaw.batch.options import ResponseFormat, TranscriptionOptions
from macaw.batch.transcription import Piece, Transcription

__all__ = [
    "MEDIA_TYPES",
    "Piece",
    "ResponseFormat",
    "Transcription",
    "TranscriptionOptions",
    "done_event",
    "piece_events",
    "render",
    "warnings_beside",
]
