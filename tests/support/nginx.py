"""deploy/nginx.conf in a real nginx, and two gateways behind it that are restarted in turn."""

import asyncio
import contextlib
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from tests.support.clips import PROJECT
from tests.support.server import Server, free_port, scripted_server, wait_until_ready

NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
# Every path is the test's own, so that it needs no root. `user` counts only under root.
MAIN = """
daemon off; worker_processes 2; user root; pid nginx.pid; error_log error.log;
events {}
http {
    access_log access.log;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path fastcgi; scgi_temp_path scgi; uwsgi_temp_path uwsgi;
    include macaw.conf;
}
"""


@dataclass(frozen=True)
class Proxy(Server):
    @property
    def log(self):
        return "".join(path.read_text() for path in self.log_path.glob("*.log"))


@contextlib.contextmanager
def running_nginx(folder: Path, port_a, port_b):
    port = free_port()
    config = (PROJECT / "deploy" / "nginx.conf").read_text()
    for old, new in {":8080": port, ":8001": port_a, ":8002": port_b}.items():
        config = config.replace(old, f":{new}")
    (folder / "macaw.conf").write_text(config.replace("/var/log/nginx", str(folder)))
    (folder / "nginx.conf").write_text(MAIN)
    command = [NGINX, "-p", folder, "-c", folder / "nginx.conf", "-e", folder / "error.log"]
    with subprocess.Popen(command) as process:
        try:
            wait_until_ready(proxy := Proxy(port, process, folder))
            yield proxy
        finally:
            process.terminate()


class Pair(contextlib.ExitStack):
    """Gateways `a` and `b` with one database, and their `proxy`. `serve` starts one gateway."""

    def __init__(self, folder, serve=scripted_server, **settings):
        super().__init__()
        self._folder, self._serve, self._settings = folder, serve, settings
        self.gateways, self.all_servers = {}, []

    def __enter__(self):
        for name in "ab":
            self._start(name, free_port())
        for server in self.gateways.values():
            wait_until_ready(server)
        ports = [server.port for server in self.gateways.values()]
        self.proxy = self.enter_context(running_nginx(self._folder, *ports))
        return self

    async def restart(self, name):
        """As `systemctl restart` does it. Returns the exit code."""
        old = self.gateways[name]
        old.process.terminate()
        code = await asyncio.to_thread(old.process.wait)
        await self.start_again(name)
        return code

    async def start_again(self, name):
        await asyncio.to_thread(wait_until_ready, self._start(name, self.gateways[name].port))

    def _start(self, name, port):
        own = {"gateway_name": name, "port": port, "data_dir": self._folder / "data"}
        server = self._serve(self._folder, wait=False, log_format="json", **own, **self._settings)
        self.gateways[name] = self.enter_context(server)
        self.all_servers.append(self.gateways[name])
        return self.gateways[name]
