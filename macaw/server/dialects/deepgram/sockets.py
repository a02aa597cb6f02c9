"""`WS /v1/listen` and `WS /v2/listen`: the handshake and the idle limit."""

import logging
from collections.abc import Callable

from fastapi import APIRouter, WebSocket

from macaw.errors import MacawError
from macaw.models.manifest import Manifest
from macaw.server.common.request_state import RequestState
from macaw.server.dialects.deepgram.flux import FluxDialect
from macaw.server.dialects.deepgram.keys import chosen_subprotocol
from macaw.server.dialects.deepgram.query import FluxQuery, LiveQuery
from macaw.server.dialects.deepgram.results import ResultsDialect
from macaw.server.dialects.deepgram.stream import DeepgramDialect, QueryT
from macaw.server.live.registry import JoinRequest, LiveRuntime
from macaw.server.live.transport import WebSocketTransport

logger = logging.getLogger(__name__)

FLUX_PATH = "/v2/listen"
MAX_SILENT_S = 10.0

router = APIRouter()


@router.websocket("/v1/listen")
async def listen(socket: WebSocket) -> None:
    max_silent_s = min(MAX_SILENT_S, LiveRuntime.of(socket).settings.client_stall_s)
    await _serve(socket, LiveQuery, ResultsDialect, max_silent_s)


@router.websocket(FLUX_PATH)
async def flux(socket: WebSocket) -> None:
    await _serve(socket, FluxQuery, FluxDialect, None)  # Its clients send no `KeepAlive`.


async def _serve(
    socket: WebSocket,
    form: type[QueryT],
    make_dialect: Callable[[QueryT, Manifest], DeepgramDialect[QueryT]],
    max_silent_s: float | None,
) -> None:
    runtime, grant = LiveRuntime.of(socket), RequestState.of(socket).grant
    minted = grant.scope.settings.get("model") if grant.scope else None
    try:
        query = form.parse(socket.query_params)
        model = runtime.catalog.resolve(minted) if minted else query.manifest(runtime.catalog)
        dialect = make_dialect(query, model)
        headers = [(b"dg-request-id", dialect.request_id.encode())]
        subprotocol = chosen_subprotocol(socket.scope)
        transport = WebSocketTransport(
            socket, subprotocol, headers, max_silent_s, dialect.close_frames
        )
        await runtime.sessions.serve(transport, dialect, JoinRequest(grant))
    except MacawError as error:
        # The app answers the handshake with the error, but most clients show only its status.
        logger.info("handshake refused", extra={"cause": error.message})
        raise
