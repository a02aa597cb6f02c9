"""`expect`: what a client awaits, and how a text is read as that.

Start at `options.py`. A value of a kind is in `kinds.py`, and a grammar in `grammar.py`. Both can
guide an engine's search, which gives `readings.py`'s rival texts to choose from.
"""
