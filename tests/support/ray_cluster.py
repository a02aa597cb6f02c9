"""A real Ray cluster on one machine, shut in a network namespace that has only loopback.

Ray listens on every interface and probes outside addresses, so it is never started elsewhere.
"""

import contextlib
import os
import secrets
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

HEAD_ADDRESS = "127.0.0.2:6379"
RAY = str(Path(sys.executable).with_name("ray"))
_NODE_OPTIONS = ["--object-store-memory=100000000", "--disable-usage-stats"]


def isolated(*command):
    """The command in namespaces of its own. Whatever it started ends when it does."""
    namespaces = ["--map-root-user", "--net", "--pid", "--mount-proc", "--kill-child"]
    # The shell stays as process 1, to reap orphans.
    script = 'PATH="$PATH:/usr/sbin:/sbin" ip link set lo up && "$@"; exit $?'
    return ["unshare", *namespaces, "sh", "-c", script, "sh", *command]


def is_isolated():
    return [name for _, name in socket.if_nameindex()] == ["lo"]


class Node:
    def __init__(self, process):
        self._process = process

    def processes(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            root = psutil.Process(self._process.pid)
            return [root, *root.children(recursive=True)]
        return []

    def freeze(self):
        """As when its cable is pulled: connections stay open, and nothing answers."""
        for process in self.processes():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.suspend()

    def kill(self):
        if self._process.returncode is None:
            self.freeze()  # So that no process lives to report another's death.
            for process in self.processes():
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            self._process.wait()


class Cluster:
    def __init__(self, folder):
        self._folder = folder
        self.nodes = []

    def add_node(self, *options):
        """One core, unless the options say otherwise. Returns once the node has joined."""
        return self.start(f"--address={HEAD_ADDRESS}", "--num-cpus=1", *options)

    def start(self, *options):
        number = len(self.nodes) + 2
        own = [f"--node-ip-address=127.0.0.{number}"]
        own += [f"--min-worker-port={10_000 + 500 * number}"]
        own += [f"--max-worker-port={10_499 + 500 * number}"]
        process = subprocess.Popen(
            [RAY, "start", "--block", *_NODE_OPTIONS, *own, *options],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            cwd=self._folder,
            env={**os.environ, "PYTHONUNBUFFERED": "1"},
        )
        self.nodes.append(node := Node(process))
        output = ""
        for line in process.stdout:
            if "Ray runtime started" in line:
                return node
            output += line
        raise RuntimeError(f"a Ray node did not start:\n{output}")


@contextlib.contextmanager
def running_cluster():
    """Starts with a head that offers no cores."""
    if not is_isolated():
        raise RuntimeError("Ray must run under `isolated`, with no network but loopback")
    with tempfile.TemporaryDirectory(prefix="ray") as folder:  # Short: it holds Unix sockets.
        os.environ.update(
            RAY_AUTH_MODE="token",
            RAY_AUTH_TOKEN=secrets.token_hex(32),
            RAY_TMPDIR=folder,
            RAY_USAGE_STATS_ENABLED="0",
            PYTHONPATH=str(Path(__file__).resolve().parents[2]),  # For the scripted engine.
        )
        cluster = Cluster(folder)
        try:
            cluster.start("--head", "--num-cpus=0", "--include-dashboard=false")
            yield cluster
        finally:
            for node in reversed(cluster.nodes):
                node.kill()
