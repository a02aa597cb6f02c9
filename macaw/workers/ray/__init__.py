"""Workers as actors on a Ray cluster. Needs the extra `ray`.

Start at `pool.py`; `actor.py` is what runs on a node.
"""
