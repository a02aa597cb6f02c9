"""What the commands say when a proxy, not Macaw, answers."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest


class Proxy(BaseHTTPRequestHandler):
    """Answers with a page, and with the status that the path begins with."""

    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.rfile.read(int(self.headers.get("content-length", 0)))
        self.send_response(int(self.path[1:4]))
        self.send_header("content-type", "text/html")
        self.send_header("content-length", "7")
        self.end_headers()
        self.wfile.write(b"<html/>")

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def proxy_url():
    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{proxy.server_port}"
        proxy.shutdown()


@pytest.mark.parametrize("command", ["transcribe weather.flac", "listen -"])
@pytest.mark.parametrize(
    ("status", "cause"),
    [
        (413, "too large for it"),
        (401, "credentials of its own"),
        (502, "cannot reach Macaw"),
        (504, "raise its timeout"),
        (308, "redirects"),
        (200, "is this the address of a Macaw server"),
        (404, "is this the address of a Macaw server"),
    ],
)
def test_the_cause_is_named(macaw, proxy_url, command, status, cause):
    line = macaw(*command.split(), "--url", f"{proxy_url}/{status}").failure
    assert cause in line
    assert f"HTTP {status}" in line


def test_a_name_cannot_reverse_the_line_that_it_is_in(macaw, proxy_url):
    line = macaw("transcribe", "a\u202eb.wav", "--url", proxy_url).failure
    assert line == "macaw: ab.wav: No such file or directory"
