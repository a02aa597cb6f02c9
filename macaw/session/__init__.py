"""Who is in a live session, on one clock, under which speaker filter. It does no I/O.

Start at `Session.handle` in `core.py`.
"""
