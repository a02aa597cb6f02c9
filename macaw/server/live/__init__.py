"""Connects live clients to sessions and the scheduler, with rooms and resuming.

It names no dialect. Start at `connection.py`; `hub.py` holds all sessions, and `door.py`
says who may open one.
"""
