"""Removes from one channel what it holds of others: a line's echo, or a microphone's bleed.

Start at `canceller.py`. `delay.py` notices an echo, `path.py` predicts it so that it can be
subtracted, and `residue.py` tells whether what is left holds anyone's speech.
"""
