"""Words and transcripts, and what is done to them. Nothing here knows audio.

Start at `words.py` and `transcript.py`: uploads, live turns and every dialect share those types.
"""
