import itertools
import json
import logging

import httpx
import pytest
from starlette.datastructures import Headers
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from macaw.errors import ConfigurationError
from macaw.server.common.guards import find_fault
from macaw.server.common.logs import LineFormatter
from macaw.server.dialects.openai.handshake import KEY_SUBPROTOCOL
from macaw.server.server_socket import check_exposure
from macaw.settings import Settings
from tests.support.clips import CLIPS, wav, words
from tests.support.uploads import bearer, begun_upload, error_of, eventually, status_of, upload

KEY = "first-key"


def greeting(server, query="", **options):
    """The first event, or the status that refused the handshake."""
    try:
        with connect(f"{server.socket_url}?protocol=native{query}", **options) as socket:
            return json.loads(socket.recv())
    except InvalidStatus as refusal:
        return refusal.response.status_code


def test_every_route_but_the_probes_and_the_pages_needs_a_key(strict_server):
    with httpx.Client(base_url=strict_server.url) as client:
        paths = set(client.get("/openapi.json", headers=bearer(KEY)).json()["paths"])
        assert len(paths) >= 7
        deepgrams = {"/v1/listen", "/v1/auth/grant"}
        for path in deepgrams:
            assert client.post(path).json()["err_code"] == "INVALID_AUTH"
        assemblyais = {path for path in paths if path.startswith("/v2/")}
        for path, method in itertools.product(assemblyais, ("GET", "POST", "DELETE")):
            refusal = client.request(method, path)
            assert (refusal.status_code, "key" in refusal.json()["error"]) == (401, True)
        bazarrs = {"/asr", "/detect-language"}
        for path in bazarrs:
            refusal = client.post(path)
            assert (refusal.status_code, refusal.content) == (401, b"")
        others = paths - {"/health", "/ready", *deepgrams, *assemblyais, *bazarrs}
        for path in others | {"/nonesuch", "/docs/nonesuch"}:
            for method in ("GET", "POST"):
                assert error_of(client.request(method, path), 401)["code"] == "missing_api_key"
        for key in ("first", "first-key2", "FIRST-KEY", "first-key, second/key="):
            error = error_of(client.get("/v1/models", headers=bearer(key)), 401)
            assert error["code"] == "invalid_api_key"
        for key in (KEY, "second/key="):
            assert client.get("/v1/models", headers=bearer(key)).status_code == 200
        for path in ("/health", "/ready", "/", "/web/main.js", "/docs", "/openapi.json"):
            assert client.get(path).status_code == 200
        error_of(client.get("/web/..%2Faccess.py"), 404)


def test_the_key_is_checked_before_the_body_is_read(strict_server):
    with begun_upload(strict_server, 100_000, "wrong") as connection:
        assert status_of(connection) == 401


def test_a_socket_gives_its_key_as_a_header_or_a_subprotocol(strict_server):
    def offering(key):
        return greeting(strict_server, subprotocols=["realtime", KEY_SUBPROTOCOL + key])

    assert greeting(strict_server, additional_headers=bearer(KEY))["type"] == "session.created"
    assert offering(KEY)["type"] == offering("second%2Fkey%3D")["type"] == "session.created"
    assert greeting(strict_server) == offering("wrong") == 401
    assert greeting(strict_server, additional_headers=bearer("wrong")) == 401


def test_another_sites_page_is_refused(server):
    response = httpx.get(f"{server.url}/v1/models", headers={"origin": "https://other.test"})
    assert "MACAW_ALLOWED_ORIGINS" in error_of(response, 403)["message"]
    assert greeting(server, origin="https://other.test") == 403
    assert greeting(server, origin=server.url)["type"] == "session.created"


def test_a_listed_origin_gets_cors_even_on_a_refusal(strict_server):
    url, origin = f"{strict_server.url}/v1/models", "https://app.test"
    asks = {
        "access-control-request-method": "GET",
        "access-control-request-headers": "authorization",
    }
    preflight = httpx.options(url, headers={"origin": origin, **asks})
    refusal = httpx.get(url, headers={"origin": origin})
    assert (preflight.status_code, refusal.status_code) == (200, 401)
    for response in (preflight, refusal):
        assert response.headers["access-control-allow-origin"] == origin
    assert "etag" in refusal.headers["access-control-expose-headers"]  # A correction needs it.
    error_of(httpx.options(url, headers={"origin": "https://other.test", **asks}), 403)


@pytest.mark.parametrize(
    ("host", "origin", "settings", "code"),
    [
        ("localhost:8000", "http://localhost:8000", {}, None),
        ("[::1]:8000", "http://[::1]:8000", {}, None),
        ("localhost:8000", "http://localhost:3000", {}, "origin_not_allowed"),
        ("localhost:8000", "null", {}, "origin_not_allowed"),
        ("localhost:8000", "https://any.test", {"allowed_origins": "*"}, None),
        ("rebound.test:8000", "", {}, "host_not_allowed"),
        ("rebound.test:8000", "http://rebound.test:8000", {}, "origin_not_allowed"),
        ("rebound.test", "http://rebound.test", {"allow_anonymous": True}, "origin_not_allowed"),
        ("macaw:8000", "", {"allow_anonymous": True}, None),
        ("stt.test", "https://stt.test", {"api_keys": "k"}, None),
        ("stt.test", "https://other.test", {"api_keys": "k"}, "origin_not_allowed"),
        ("stt.test", "", {"allowed_origins": "https://stt.test"}, None),
    ],
)
def test_origins_and_rebound_names(host, origin, settings, code):
    fault = find_fault(Headers({"host": host, "origin": origin}), Settings(**settings))
    assert (fault and fault.code) == code


def test_serving_beyond_loopback_needs_a_key_or_consent():
    for address in ("0.0.0.0", "::"):
        with pytest.raises(ConfigurationError, match="--allow-anonymous"):
            check_exposure(address, Settings())
        check_exposure(address, Settings(api_keys="k"))
        check_exposure(address, Settings(allow_anonymous=True))
    check_exposure("::1", Settings())


def test_logs_have_ids_but_no_keys_tokens_or_transcripts(strict_server):
    token = greeting(strict_server, additional_headers=bearer(KEY))["resume_token"]
    greeting(strict_server, f"&resume_token={token}", subprotocols=[KEY_SUBPROTOCOL + KEY])
    httpx.get(f"{strict_server.url}/a%0Aforged", headers=bearer("mistyped-key"))
    response = upload(strict_server, wav(CLIPS["weather"].audio), KEY, prompt="confidential")
    request_id = response.headers["x-request-id"]
    eventually(lambda: request_id in strict_server.log)
    log = strict_server.log
    records = [json.loads(line) for line in log.splitlines()]
    assert any(r.get("request_id") == request_id and r.get("status") == 200 for r in records)
    assert any("session_id" in record and "request_id" in record for record in records)
    longest_word = max(words(response.json()["text"]), key=len)
    for secret in (KEY, "mistyped-key", token, "confidential", longest_word):
        assert secret not in log


def test_no_text_can_break_a_log_line():
    record = logging.makeLogRecord({"msg": "a\nb", "levelname": "INFO", "path": 'c\x1b\u2028" d=1'})
    line = LineFormatter(as_json=False).format(record)
    assert line.endswith(r'"a\nb" path="c\u001b\u2028\" d=1"')
