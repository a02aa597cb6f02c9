"""Which request runs next, on which worker, and what happens when a worker is lost.

Start at `scheduler.py`; the policy is in `dispatcher.py` and `ranking.py`.
"""
