"""Workers as child processes of the gateway.

Start at `pool.py`. `process.py` is the gateway's end of a worker, and `child.py` its inside.
"""
