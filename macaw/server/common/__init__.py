"""What every route shares: access, limits, errors, logs and metrics. It names no dialect.

Start at `api.py`, the record by which a dialect plugs in.
"""
