"""The listening socket, opened before anything slow so that a wrong address fails at once."""

import contextlib
import errno
import ipaddress
import math
import os
import socket
import sys

from macaw.errors import ConfigurationError
from macaw.settings import Settings

BACKLOG = 2048
WANTED_OPEN_FILES = 65_536
MAX_KEEPALIVE_S = 32_767  # Linux refuses more.


def open_server_socket(settings: Settings) -> socket.socket:
    try:
        found = socket.getaddrinfo(
            settings.host.strip("[]"), settings.port, type=socket.SOCK_STREAM
        )
    except (OSError, UnicodeError):
        message = f"host {settings.host!r} is not an address of this machine; try --host 127.0.0.1"
        raise ConfigurationError(message) from None
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    check_exposure(str(address[0]), settings)
    try:
        both = address[0] == "::" and socket.has_dualstack_ipv6()
        server_socket = socket.create_server(
            address, family=family, backlog=BACKLOG, dualstack_ipv6=both
        )
    except OSError as error:
        place = f"port {settings.port} on {settings.host}"
        if error.errno == errno.EADDRINUSE:
            message = f"{place} is in use; stop what uses it, or choose another with --port"
        else:
            message = f"cannot listen on {place}: {os.strerror(error.errno or 0)}"
        raise ConfigurationError(message) from None
    if sys.platform == "linux":
        _drop_lost_peers(server_socket, settings.client_stall_s)
    _allow_many_sockets()
    return server_socket


def check_exposure(address: str, settings: Settings) -> None:
    is_guarded = settings.has_keys or settings.allow_anonymous
    if not (is_guarded or ipaddress.ip_address(address).is_loopback):
        raise ConfigurationError(
            f"serving on {address} would let in anyone who can reach this machine; "
            "set MACAW_API_KEYS, or pass --allow-anonymous"
        )


def url_of(server_socket: socket.socket) -> str:
    host, port = server_socket.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        host = "localhost"
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _drop_lost_peers(server_socket: socket.socket, stall_s: float) -> None:
    """Connections inherit these, and end when their peer never reads or has vanished."""
    # Twice the stall, so that the layers above give up first and can say why.
    timeout_ms = min(round(2000 * stall_s), 2**31 - 1)
    server_socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, timeout_ms)
    # That counts only while something is unanswered, and an upload's wait is silent: so probe.
    server_socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, seconds in ((socket.TCP_KEEPIDLE, stall_s), (socket.TCP_KEEPINTVL, stall_s / 3)):
        server_socket.setsockopt(
            socket.IPPROTO_TCP, option, min(math.ceil(seconds), MAX_KEEPALIVE_S)
        )


def _allow_many_sockets() -> None:
    """The usual soft limit, 256 or 1024 open files, is below what `max_sessions` allows."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        ceiling = WANTED_OPEN_FILES if hard == resource.RLIM_INFINITY else hard
        with contextlib.suppress(ValueError, OSError):
            wanted = max(soft, min(WANTED_OPEN_FILES, ceiling))
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
