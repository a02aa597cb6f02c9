"""The handshake of `WS /v1/realtime`: its query, and a refusal that says why."""

import contextlib

from fastapi import APIRouter, WebSocket

from macaw.errors import InvalidInputError, MacawError, UnavailableError
from macaw.server.live import client_secrets
from macaw.server.live.connection import SOCKET_ERRORS, Connection
from macaw.server.live.dialect import Dialect
from macaw.server.live.dialect_choice import choose_dialect
from macaw.server.live.hub import Hub, Seat
from macaw.server.live.native import NativeDialect
from macaw.session.config import check_name
from macaw.session.events import Error

POLICY_VIOLATION = 1008
TRY_AGAIN_LATER = 1013

router = APIRouter()
router.include_router(client_secrets.router)


@router.websocket("/v1/realtime")
async def realtime(socket: WebSocket) -> None:
    hub: Hub = socket.app.state.hub
    dialect: Dialect = NativeDialect()
    # A browser cannot read a refused handshake, so refusals come after it, as an event.
    await socket.accept("realtime" if "realtime" in socket.scope["subprotocols"] else None)
    try:
        dialect = choose_dialect(socket)
        seat = await _take_seat(socket, hub, dialect)
    except MacawError as error:
        with contextlib.suppress(*SOCKET_ERRORS):
            await _refuse(socket, dialect, error)
        return
    await Connection(socket, hub, seat).run()


async def _take_seat(socket: WebSocket, hub: Hub, dialect: Dialect) -> Seat:
    query = {name: value for name, value in socket.query_params.items() if value}
    key_id = socket.scope["state"]["key_id"]
    if not dialect.resumable and query.keys() & {"room", "resume_token"}:
        raise InvalidInputError("rooms and resuming need protocol=native")
    if "resume_token" in query:
        last_seq = query.get("last_seq", "0")
        if not (last_seq.isdecimal() and len(last_seq) < 16):
            raise InvalidInputError("last_seq must be a whole number", "resume_failed")
        return await hub.resume(query["resume_token"], key_id, int(last_seq))
    room, participant_id = (
        check_name(query[name], name) if name in query else None
        for name in ("room", "participant_id")
    )
    changes: dict[str, str] = {name: query[name] for name in ("model", "language") if name in query}
    return hub.join(dialect, key_id, {**changes, **dialect.opening_changes}, room, participant_id)


async def _refuse(socket: WebSocket, dialect: Dialect, error: MacawError) -> None:
    for message in dialect.write(Error(error.code, error.message, recoverable=False), 1):
        await socket.send_json(message)
    await socket.close(TRY_AGAIN_LATER if isinstance(error, UnavailableError) else POLICY_VIOLATION)
