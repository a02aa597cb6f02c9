"""The gateway process, its app, the status routes and the web page.

Start at `app.py` for what is served, and at `gateway.py` for starting and stopping.
"""
