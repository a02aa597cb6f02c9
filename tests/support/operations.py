"""What an operator does: edit keys, send signals, and read the log."""

import json
import signal

import httpx

from macaw.server.common.key_file import NamedKey, digest_of
from tests.support.uploads import bearer, eventually


def key_line(name, *values, **options):
    return NamedKey(name, tuple(map(digest_of, values)), options).line + "\n"


def records(server, message, **fields):
    """Of a server that logs as JSON."""
    lines = server.log.splitlines(keepends=True)
    found = (json.loads(line) for line in lines if line[0] == "{" and line[-1] == "\n")
    return [each for each in found if each["message"] == message and each.items() >= fields.items()]


def record(server, message, **fields):
    (found,) = eventually(lambda: records(server, message, **fields), 20)
    return found


def reload(server):
    earlier = len(records(server, "reloaded"))
    server.process.send_signal(signal.SIGHUP)
    return eventually(lambda: records(server, "reloaded")[earlier:], 20)[0]


def begin_drain(server):
    server.process.send_signal(signal.SIGTERM)
    record(server, "draining")


def get(server, path, key=None, **query):
    return httpx.get(server.url + path, headers=bearer(key), params=query, verify=False)


def mint(server, key, **query):
    url = f"{server.url}/v1/realtime/client_secrets"
    return httpx.post(url, headers=bearer(key), params=query, verify=False).json()["value"]
