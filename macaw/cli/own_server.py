"""A server that a command starts for itself, on loopback and under a key that only it knows.

Run as a program, this module is that server. It ends when its stdin does, so it never outlives
the command.
"""

import contextlib
import json
import os
import secrets
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.request import getproxies

import httpx
import psutil

from macaw.client import Client
from macaw.errors import ConfigurationError, MacawError

MEMORY_INTERVAL_S = 0.1
_POLL_S = 0.1
_STOP_DEADLINE_S = 30


@dataclass
class OwnServer:
    client: Client
    peak_memory_mb: float = 0.0
    """Resident sizes added up, so a library that processes share counts once for each."""

    def watch_memory(self, gateway: psutil.Process) -> None:
        """Returns when the server has ended."""
        with contextlib.suppress(psutil.Error):
            while gateway.is_running():
                total_bytes = 0
                for process in (gateway, *gateway.children(recursive=True)):
                    with contextlib.suppress(psutil.Error):
                        total_bytes += process.memory_info().rss
                self.peak_memory_mb = max(self.peak_memory_mb, total_bytes / 1e6)
                time.sleep(MEMORY_INTERVAL_S)


@contextlib.contextmanager
def own_server(model: str, data_dir: Path | None = None) -> Iterator[OwnServer]:
    """Yields once the model has run. Its download shows on stderr.

    With `data_dir` it is there to run jobs, and goes on with those that it left in that folder.
    Without, it is there to be measured.
    """
    # With HTTP_PROXY set, the audio would go to a proxy, which cannot reach this loopback.
    if (direct := getproxies().get("no", "localhost")) != "*":
        os.environ["no_proxy"] = f"{direct},127.0.0.1"
    command = [sys.executable, "-P", "-m", __name__, model, *([str(data_dir)] if data_dir else [])]
    # In a session of its own, so that Ctrl-C reaches only the command, which then stops it.
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        assert process.stdin
        try:
            opening = _next_message(process)
            client = Client(opening["url"], opening["key"])
            with httpx.Client(trust_env=False, timeout=None) as prober:
                while not _is_ready(prober, client.url):
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        process.wait(_POLL_S)
                        _next_message(process)
            server, gateway = OwnServer(client), psutil.Process(process.pid)
            if not data_dir:
                threading.Thread(target=server.watch_memory, args=[gateway], daemon=True).start()
            yield server
        finally:
            process.stdin.close()
            try:
                process.wait(_STOP_DEADLINE_S)
            except subprocess.TimeoutExpired:
                process.kill()


def _next_message(process: "subprocess.Popen[str]") -> dict[str, str]:
    assert process.stdout
    line = process.stdout.readline()
    message: dict[str, str] = json.loads(line) if line else {"error": "the model's server ended"}
    if "error" in message:
        raise ConfigurationError(message["error"])
    return message


def _is_ready(prober: httpx.Client, url: str) -> bool:
    try:
        return prober.get(f"{url}/ready").is_success
    except httpx.TransportError:
        return False


def _lasting_key(data_dir: Path) -> str:
    """Jobs belong to a key, so the next run needs the same one."""
    path = data_dir / "key"
    path.touch(0o600)
    if not path.read_text():
        path.write_text(secrets.token_urlsafe())
    return path.read_text()


def _serve(model: str, data_dir: Path | None = None) -> None:
    from macaw.server.common.logs import configure_logging
    from macaw.server.gateway import run_gateway
    from macaw.server.server_socket import open_server_socket, url_of
    from macaw.settings import load_settings

    def stop_with_the_command() -> None:
        os.read(sys.stdin.fileno(), 1)
        signal.raise_signal(signal.SIGTERM)

    # Whatever a library or a worker prints must not land among the messages.
    messages = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    # The user's own server may be using that port, and its jobs are not for this one to run.
    own: dict[str, object] = {
        **dict.fromkeys(("wyoming_port", "database_url", "keys_file", "twilio_key_name")),
        "capture_dir": None,
        "drain_s": 0,
        "data_dir": data_dir or Path(os.devnull),
    }
    if data_dir:  # The user's own files need no limit on their size.
        own |= dict.fromkeys(("max_upload_bytes", "max_job_audio_bytes"), 1 << 60)
    try:
        key = _lasting_key(data_dir) if data_dir else secrets.token_urlsafe()
        settings = load_settings(
            model=model,
            host="127.0.0.1",
            port=0,
            api_keys=key,
            log_level="error",
            max_final_wait_s=0,  # A model too slow for calls is measured, not refused.
            shutdown_deadline_s=4,
            job_lease_s=10,
        ).model_copy(update=own)
        configure_logging(settings)
        with open_server_socket(settings) as server_socket:
            print(json.dumps({"url": url_of(server_socket), "key": key}), file=messages)
            threading.Thread(target=stop_with_the_command, daemon=True).start()
            run_gateway(settings, server_socket)
    except (MacawError, OSError) as error:
        print(json.dumps({"error": str(error)}), file=messages)


if __name__ == "__main__":
    _serve(sys.argv[1], *map(Path, sys.argv[2:]))
