"""Lets Playwright drive a Firefox that is older than it expects.

Playwright sets up every context with `emulation` commands, whatever its options, and gives up if
one is unknown. Firefox ESR lacks the newest of them. The tests emulate nothing in Firefox, so this
relay reports those commands as done, and passes on everything else as it is.
"""

import asyncio
import contextlib
import json
import shlex
import tempfile
from pathlib import Path

from websockets.asyncio.client import connect
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

# Playwright connects to the address that Firefox prints. Firefox's port becomes the relay's path.
LAUNCHER = """#!/bin/bash
exec {executable} "$@" 2> >(sed -u '/BiDi listening/s|ws://.*:|ws://127.0.0.1:{port}/|' >&2)
"""


@contextlib.asynccontextmanager
async def relayed(executable):
    """Yields a program for Playwright to launch in place of this Firefox."""
    async with serve(_relay, "127.0.0.1", 0, max_size=None, ping_interval=None) as server:
        port = server.sockets[0].getsockname()[1]
        with tempfile.TemporaryDirectory() as folder:
            launcher = Path(folder) / "firefox"
            launcher.write_text(LAUNCHER.format(executable=shlex.quote(executable), port=port))
            launcher.chmod(0o700)
            yield launcher


async def _relay(playwright):
    url = f"ws://127.0.0.1:{playwright.request.path.removeprefix('/')}"
    options = {"max_size": None, "ping_interval": None, "open_timeout": None, "proxy": None}
    async with connect(url, **options) as firefox:
        await asyncio.gather(_pass_on(playwright, firefox), _pass_on(firefox, playwright))


async def _pass_on(source, target):
    with contextlib.suppress(ConnectionClosed):
        async for text in source:
            message = json.loads(text)
            if _is_unknown_emulation(message):
                await target.send(
                    json.dumps({"type": "success", "id": message["id"], "result": {}})
                )
            else:
                await target.send(text)
    await target.close()


def _is_unknown_emulation(message):
    return message.get("error") == "unknown command" and message["message"].startswith("emulation.")
