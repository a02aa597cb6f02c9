"""A dialect that the server has never heard of needs only its line in `APIS`."""

import contextlib
import json
import sys
from urllib.parse import parse_qs

import httpx
import pytest
from fastapi import APIRouter, WebSocket
from fastapi.responses import PlainTextResponse
from websockets.sync.client import connect

from macaw.protocol import commands, events
from macaw.server.common.api import Api
from macaw.server.common.request_state import RequestState
from macaw.server.live.dialect import Dialect
from macaw.server.live.registry import JoinRequest, LiveRuntime
from macaw.server.live.transport import WebSocketTransport
from tests.support.clips import join, pcm16
from tests.support.engine import write_manifest
from tests.support.server import running_server
from tests.support.uploads import error_of

router = APIRouter()


class TerseDialect(Dialect):
    def __init__(self):
        self.opening_changes = {"prompt": "say heard"}

    def read(self, frame):
        return [commands.AppendAudio(frame) if isinstance(frame, bytes) else commands.Close()]

    def write(self, event, seq):
        return [{"said": event.text}] if isinstance(event, events.FinalTranscript) else []


@router.websocket("/terse/live")
async def live(socket: WebSocket):
    request = JoinRequest(RequestState.of(socket).grant)
    await LiveRuntime.of(socket).sessions.serve(WebSocketTransport(socket), TerseDialect(), request)


@router.get("/terse/open")
def unguarded():
    return "its own guard"


@contextlib.asynccontextmanager
async def listen(runtime):
    print("terse is listening", flush=True)
    yield


API = Api(
    router,
    find_keys=lambda scope: parse_qs(scope["query_string"].decode()).get("token", ()),
    self_guarded_paths=("/terse/open",),
    error_shapes={"/terse": lambda error: PlainTextResponse(error.code, error.status_code)},
    listen=listen,
)
SERVE_WITH_IT = """
from macaw.cli import main
from macaw.server import app
from tests.server.dialects.test_adding_a_dialect import API
app.APIS += (API,)
main()
"""


@pytest.fixture(scope="module")
def terse(tmp_path_factory):
    write_manifest(folder := tmp_path_factory.mktemp("terse"))
    scripted = {"model": "scripted", "manifests_dir": folder, "cache_dir": folder / "cache"}
    command = (sys.executable, "-c", SERVE_WITH_IT)
    with running_server(command=command, api_keys="key", workers=1, **scripted) as server:
        yield server


def test_it_has_its_own_route_key_and_messages(terse):
    with connect(f"ws://127.0.0.1:{terse.port}/terse/live?token=key") as socket:
        socket.send(pcm16(join("weather", 1)))
        socket.send("done")
        assert list(map(json.loads, socket)) == [{"said": "heard"}]


def test_its_error_shape_holds_on_its_paths_alone(terse):
    assert httpx.get(f"{terse.url}/terse/nothing?token=wrong").text == "invalid_api_key"
    assert httpx.get(f"{terse.url}/terse/nothing?token=key").text == "not_found"
    assert error_of(httpx.get(f"{terse.url}/v1/models"), 401)["code"] == "missing_api_key"


def test_it_may_guard_a_path_and_hold_a_port_itself(terse):
    assert httpx.get(f"{terse.url}/terse/open").json() == "its own guard"
    assert "terse is listening" in terse.log
