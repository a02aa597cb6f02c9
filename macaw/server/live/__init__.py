"""Connects live clients to sessions and the scheduler, with rooms and resuming.

It names no dialect. Start at `SessionRegistry.serve` in `registry.py`, the one way into a session.
"""
