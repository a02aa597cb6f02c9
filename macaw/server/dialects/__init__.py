"""The wire protocols. Each only translates, imports no other, and is listed in `app.APIS`.

Start at `native.py`, the plainest. `realtime.py` routes the path that it shares with `openai/`.
"""
