"""`WS /v1/listen` and `WS /v2/listen`: the handshake, the idle limit, and the close codes."""

import asyncio
import contextlib
import json
import logging
from collections.abc import Iterator
from typing import Any

from fastapi import APIRouter, WebSocket
from starlette.types import Message

from macaw.errors import MacawError
from macaw.models.catalog import Catalog
from macaw.models.manifest import Manifest
from macaw.server.common.request_state import RequestState
from macaw.server.dialects.deepgram.flux import FluxDialect
from macaw.server.dialects.deepgram.keys import chosen_subprotocol
from macaw.server.dialects.deepgram.query import FluxQuery, LiveQuery, Query
from macaw.server.dialects.deepgram.results import ResultsDialect
from macaw.server.dialects.deepgram.stream import DeepgramDialect
from macaw.server.live.client import LiveClient
from macaw.server.live.connection import Connection
from macaw.server.live.hub import Hub
from macaw.session.config import InputConfig

logger = logging.getLogger(__name__)

FLUX_PATH = "/v2/listen"
MAX_SILENT_S = 10.0
_CLOSES = {
    "invalid_audio": (1008, "DATA-0000"),
    "error": (1011, "NET-0000"),
    "idle": (1011, "NET-0001"),
    "hold_timeout": (1011, "NET-0001"),
}
_CLOSE_STREAM = {"type": "websocket.receive", "text": json.dumps({"type": "CloseStream"})}

router = APIRouter()


@router.websocket("/v1/listen")
async def listen(socket: WebSocket) -> None:
    with _refusing():
        query = LiveQuery.parse(socket.query_params)
        dialect = ResultsDialect(query, _model(socket, query))
        client = await _join(socket, dialect)
    max_silent_s = min(MAX_SILENT_S, socket.app.state.hub.settings.client_stall_s)
    watcher = asyncio.create_task(_tell_utterance_ends(client, dialect))
    try:
        await _run(socket, client, dialect, max_silent_s)
    finally:
        watcher.cancel()


@router.websocket(FLUX_PATH)
async def flux(socket: WebSocket) -> None:
    with _refusing():
        query = FluxQuery.parse(socket.query_params)
        dialect = FluxDialect(query, _model(socket, query))
        client = await _join(socket, dialect)
    await _run(socket, client, dialect, max_silent_s=None)  # Its clients send no `KeepAlive`.


@contextlib.contextmanager
def _refusing() -> Iterator[None]:
    """The app answers the handshake with the error. Most clients show only its status."""
    try:
        yield
    except MacawError as error:
        logger.info("handshake refused", extra={"cause": error.message})
        raise


def _model(socket: WebSocket, query: Query) -> Manifest:
    """The one that a client secret was minted with holds, whatever the query says."""
    catalog: Catalog = socket.app.state.runtime.catalog
    secret = RequestState.of(socket).grant.scope
    minted = secret.settings.get("model") if secret else None
    return catalog.resolve(minted) if minted else query.manifest(catalog)


async def _join(socket: WebSocket, dialect: DeepgramDialect[Any]) -> LiveClient:
    hub: Hub = socket.app.state.hub
    grant = RequestState.of(socket).grant
    key_id, secret = grant.key_id, grant.scope
    # Only the stream itself knows how its audio is encoded.
    minted = secret.settings.items() if secret else ()
    changes = dict(dialect.opening_changes)
    changes |= {name: value for name, value in minted if name not in InputConfig.model_fields}
    await hub.wait_for_verdict(key_id, changes)
    return hub.join(dialect, key_id, changes, None, secret and secret.participant_id, secret)


async def _run(
    socket: WebSocket, client: LiveClient, dialect: DeepgramDialect[Any], max_silent_s: float | None
) -> None:
    transport = _Transport(socket, client, max_silent_s)
    headers = [(b"dg-request-id", dialect.request_id.encode())]
    accepting = socket.accept(chosen_subprotocol(socket.scope), headers)
    await Connection(transport, socket.app.state.hub, client).run(opening=accepting)


async def _tell_utterance_ends(client: LiveClient, dialect: ResultsDialect) -> None:
    while dialect.query.utterance_end_ms is not None:
        await client.driver.wait_for_progress()
        client.outbox.add(dialect.utterance_ends(client.driver.session))


class _Transport:
    def __init__(self, socket: WebSocket, client: LiveClient, max_silent_s: float | None) -> None:
        self._socket = socket
        self._client = client
        self._max_silent_s = max_silent_s
        self._fell_silent = False

    async def receive(self) -> Message:
        """A client that falls silent has its stream closed for it, after all that it has sent."""
        try:
            async with asyncio.timeout(self._max_silent_s):
                message = await self._socket.receive()
        except TimeoutError:
            self._fell_silent, self._max_silent_s = True, None
            return _CLOSE_STREAM
        if message.get("bytes") == b"" or '"CloseStream"' in (message.get("text") or ""):
            self._max_silent_s = None  # Now it is the client who waits.
        return message

    async def send_text(self, data: str) -> None:
        await self._socket.send_text(data)

    async def close(self, code: int) -> None:
        reason = self._client.outbox.close_reason or ""
        reason = "idle" if self._fell_silent and reason == "client_close" else reason
        await self._socket.close(*_CLOSES.get(reason, (code, "")))
