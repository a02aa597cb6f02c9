"""The command line. Commands import what they need as they run, so that `--help` is instant.

Start at `app.py`, which lists the commands.
"""

from macaw.cli.app import main

__all__ = ["main"]
