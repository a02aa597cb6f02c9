"""Uploads as well-behaved and as badly behaved clients make them, and a fake scheduler."""

import asyncio
import contextlib
import json
import socket
import time

import httpx

from macaw.engine import Result, Word

TRANSCRIPTIONS = "/v1/audio/transcriptions"
FILE_PART = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'
CLOSING = b"\r\n--b--\r\n"
MULTIPART = {"content-type": "multipart/form-data; boundary=b"}


def bearer(key):
    return {"authorization": f"Bearer {key}"} if key else {}


def upload(server, file, key=None, path=TRANSCRIPTIONS, **fields):
    return httpx.post(
        server.url + path, files={"file": file}, data=fields, headers=bearer(key), timeout=280
    )


def error_of(response, status):
    """Checks the envelope, and returns what is in it."""
    assert response.status_code == status, response.text
    assert response.headers["x-request-id"].startswith("req_")
    assert ("retry-after" in response.headers) == (status in (429, 503))
    error = response.json()["error"]
    assert set(error) == {"message", "type", "param", "code"}
    assert len(error["message"].splitlines()) == 1
    return error


def events_of(lines):
    return [json.loads(line[6:]) for line in lines if line.startswith("data: {")]


def connect(server):
    return socket.create_connection(("127.0.0.1", server.port), timeout=60)


@contextlib.contextmanager
def begun_upload(server, length, key=None):
    """A raw connection on which only the headers have been sent."""
    headers = {"host": "localhost", "content-length": length, **MULTIPART, **bearer(key)}
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    with connect(server) as connection:
        connection.sendall(f"POST {TRANSCRIPTIONS} HTTP/1.1\r\n{lines}\r\n".encode())
        yield connection


def status_of(connection):
    return int(connection.recv(4096).split()[1])


def eventually(check, deadline_s=60):
    end_s = time.monotonic() + deadline_s
    while not (outcome := check()):
        assert time.monotonic() < end_s, "it never happened"
        time.sleep(0.05)
    return outcome


class FakeJob:
    def __init__(self):
        self.result = asyncio.get_running_loop().create_future()

    def cancel(self):
        self.result.cancel()

    def finish(self, outcome):
        if not self.result.done():
            is_error = isinstance(outcome, Exception)
            (self.result.set_exception if is_error else self.result.set_result)(outcome)


class FakeScheduler:
    """Odd requests finish before the even ones ahead of them."""

    def __init__(self, answer=None, delay_s=0.05):
        self.delay_s = delay_s
        self.answer = answer or (lambda index, request: said(f"Part {index}.", request))
        self.requests, self.jobs = [], []

    def places_per_owner(self, manifest):
        return 2

    def submit(self, manifest, request, priority, owner=None):
        index, job = len(self.jobs), FakeJob()
        self.requests.append(request)
        self.jobs.append(job)
        if outcome := self.answer(index, request):
            asyncio.get_running_loop().call_later(
                0 if index % 2 else self.delay_s, job.finish, outcome
            )
        return job


def said(text, request, language="en"):
    words = (Word(f" {text}", 0.3, request.speech_end_s, 1),) if request.word_timestamps else ()
    return Result(text, request.language or language, words=words)
