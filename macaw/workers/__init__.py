"""Where engines run, and in which order they get their work.

Start at `launch.py`, which puts a scheduler on a pool. `pool.py` is what every pool must do.
"""
