"""Decoding of audio files. Start at `file.py`; `isolated.py` runs it in another process."""
