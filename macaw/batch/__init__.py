"""A file's way to a transcript, and the formats that a transcript is given in.

Start at `Transcription.pieces` in `transcription.py`.
"""
