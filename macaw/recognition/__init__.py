"""What the worker does around an engine to recover from a bad decode.

Start at `guards.py`, the table of symptoms and remedies. `recovery.py` runs it under one budget.
"""
