"""Stored jobs: files that are transcribed later, by whichever gateway has room.

Start at `service.py`, which is all that routes use. `runner.py` does the work, and `schema.py`
says what is stored. Nothing here knows an HTTP route.
"""
