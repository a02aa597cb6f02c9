"""What the server and the client share: commands, events and session states.

Start at `commands.py` for what goes in, and `events.py` for what comes out.
"""
