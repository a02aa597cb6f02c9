"""Jobs over HTTP, a loopback host for their callbacks and URLs, and a PostgreSQL of our own."""

import contextlib
import json
import os
import shutil
import subprocess
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

import httpx

from tests.support.server import free_port
from tests.support.uploads import bearer, eventually

JOBS = "/v1/jobs"
WEBHOOK_SECRET = "whsec_dGVzdHMgb25seSwgbm90IGEgc2VjcmV0"


def saying(text):
    """A prompt that makes the scripted engine give this text, with estimated word times."""
    return f"return Result({text!r}, 'en', confidence=1.0)"


class JobApi(httpx.Client):
    def __init__(self, url, key=None):
        super().__init__(base_url=url, headers=bearer(key), timeout=120)

    def offer(self, file=None, headers=None, **fields):
        return self.post(JOBS, files={"file": file} if file else None, data=fields, headers=headers)

    def submit(self, file=None, **fields):
        reply = self.offer(file, **fields)
        assert reply.status_code == 202, reply.text
        return reply.json()["id"]

    def job(self, id):
        return self.get(f"{JOBS}/{id}").json()

    def ended(self, id, deadline_s=60):
        return eventually(lambda: (job := self.job(id))["finished_at"] and job, deadline_s)

    def result(self, id, response_format="verbose_json"):
        return self.get(f"{JOBS}/{id}/result", params={"response_format": response_format})

    def listed(self, **query):
        return self.get(JOBS, params=query).json()["data"]


class Received(NamedTuple):
    method: str
    path: str
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Host(ThreadingHTTPServer):
    """`answers` has, by path, the `(status, headers, body)` to give. The last one repeats."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answers, self.received = {}, []
        self.address = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.address}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def serve(self, path, body):
        self.answers[path] = [(200, {}, body)]
        return self.url + path

    def redirect(self, path, location, status=302):
        self.answers[path] = [(status, {"location": location}, b"")]
        return self.url + path

    def at(self, path):
        return [each for each in self.received if each.path == path]


class _Handler(BaseHTTPRequestHandler):
    def answer(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        self.server.received.append(Received(self.command, self.path, headers, body))
        answers = self.server.answers.get(self.path, [(200, {}, b"")])
        status, headers, body = answers.pop(0) if answers[1:] else answers[0]
        with contextlib.suppress(OSError):
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            for chunk in body() if callable(body) else [body]:
                self.wfile.write(chunk)

    do_GET = do_POST = do_PUT = answer

    def log_message(self, *_):
        pass


def postgres_program(name):
    found = shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default="")
    assert found, "install PostgreSQL: apt-get install postgresql"
    return str(found)


@contextlib.contextmanager
def running_postgres():
    """Yields a function that makes an empty database and returns its URL. Its `outage` is a block
    for which the server is gone."""
    import psycopg

    port, user = free_port(), "nobody" if os.getuid() == 0 else None  # It refuses to run as root.
    url = f"postgresql://macaw@127.0.0.1:{port}"
    names = (f"jobs{number}" for number in range(1_000_000))

    def new_database():
        with psycopg.connect(f"{url}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {(name := next(names))}")
        return f"{url}/{name}"

    def run(program, *arguments):
        command = [postgres_program(program), "-D", f"{folder}/data", *arguments]
        subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

    def start():
        run("pg_ctl", "start", "-w", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k ''")

    @contextlib.contextmanager
    def outage():
        run("pg_ctl", "stop", "-m", "immediate")
        try:
            yield
        finally:
            start()

    new_database.outage = outage
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        run("initdb", "-U", "macaw", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        start()
        try:
            yield new_database
        finally:
            run("pg_ctl", "stop", "-m", "immediate")
