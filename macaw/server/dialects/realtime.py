"""`WS /v1/realtime`, the one path that two dialects share: Macaw's own and OpenAI's."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

from fastapi import APIRouter, WebSocket

from macaw.errors import InvalidInputError, MacawError
from macaw.protocol.commands import Command
from macaw.protocol.events import Event, SessionCreated
from macaw.server.common.api import Api
from macaw.server.common.request_state import RequestState
from macaw.server.dialects.native import NativeDialect
from macaw.server.dialects.openai.dialect import OPENAI_ONLY_TYPES, OpenAIDialect
from macaw.server.dialects.openai.handshake import is_openai_handshake, openai_dialect_for
from macaw.server.live.client import LiveClient
from macaw.server.live.connection import Connection, refuse_connection
from macaw.server.live.dialect import Dialect, Message, parse_message
from macaw.server.live.hub import Hub
from macaw.session.client_input import LISTENER
from macaw.session.config import check_name

router = APIRouter()
API = Api(router)


@router.websocket("/v1/realtime")
async def realtime(socket: WebSocket) -> None:
    hub: Hub = socket.app.state.hub
    dialect: Dialect = NativeDialect()
    subprotocol = "realtime" if "realtime" in socket.scope["subprotocols"] else None
    try:
        dialect = _choose_dialect(socket)
        client = await _join_or_resume(socket, hub, dialect)
    except MacawError as error:
        await refuse_connection(socket, dialect, error, subprotocol)
    else:
        await Connection(socket, hub, client).run(opening=socket.accept(subprotocol))


def _choose_dialect(socket: WebSocket) -> Dialect:
    protocol = socket.query_params.get("protocol", "").lower()
    if protocol not in ("", "native", "openai"):
        raise InvalidInputError("protocol must be native or openai", param="protocol")
    if protocol == "native":
        return NativeDialect()
    openai = openai_dialect_for(socket)
    return openai if protocol or is_openai_handshake(socket) else AutoDetectedDialect(openai)


async def _join_or_resume(socket: WebSocket, hub: Hub, dialect: Dialect) -> LiveClient:
    query = {name: value for name, value in socket.query_params.items() if value}
    grant = RequestState.of(socket).grant
    key_id, secret = grant.key_id, grant.scope
    if secret:
        minted = {"room": secret.room, "participant_id": secret.participant_id}
        query = {name: value for name, value in minted.items() if value} | query
    if not dialect.resumable and query.keys() & {"room", "resume_token"}:
        raise InvalidInputError("rooms, secrets minted for one, and resuming need protocol=native")
    if "resume_token" in query:
        last_seq = query.get("last_seq", "0")
        if not (last_seq.isdecimal() and len(last_seq) < 16):
            raise InvalidInputError("last_seq must be a whole number", "resume_failed")
        return await hub.resume(query["resume_token"], key_id, int(last_seq), secret)
    room, participant_id = (
        check_name(query[name], name) if name in query else None
        for name in ("room", "participant_id")
    )
    changes: dict[str, Any] = {name: query[name] for name in ("model", "language") if name in query}
    changes |= {**(secret.settings if secret else {}), **dialect.opening_changes}
    checkpoints = _is_set(socket, "checkpoints")
    if not _is_set(socket, "listen_only", when_bare=True):
        await hub.wait_for_verdict(key_id, changes, room)
    elif room:
        participant_id = LISTENER
    else:
        raise InvalidInputError("listen_only needs the room to listen to", param="room")
    return hub.join(dialect, key_id, changes, room, participant_id, secret, checkpoints)


def _is_set(socket: WebSocket, flag: str, when_bare: bool = False) -> bool:
    value = socket.query_params.get(flag, "false").lower()
    if value not in ("true", "false", "1", "0", ""):
        raise InvalidInputError(f"{flag} must be true or false", param=flag)
    return value in ("true", "1") or (when_bare and not value)


class AutoDetectedDialect:
    """For a handshake with no sign of either: greet as both, and let the first frame decide."""

    def __init__(self, openai: OpenAIDialect) -> None:
        self.resumable = True
        self.opening_changes: Mapping[str, Any] = {}
        self._chosen: Dialect = NativeDialect()
        self._other: OpenAIDialect | None = openai

    def read(self, frame: str | bytes) -> Iterable[Command]:
        openai, self._other = self._other, None
        if openai and _is_openai_frame(frame):
            self._chosen, self.resumable = openai, False
            yield openai.take_over()
        yield from self._chosen.read(frame)

    def write(self, event: Event, seq: int) -> Iterable[Message]:
        messages = self._chosen.write(event, seq)
        if self._other and isinstance(event, SessionCreated):
            (greeting,), (openai_greeting,) = messages, self._other.write(event, seq)
            return (openai_greeting | greeting,)
        return messages


def _is_openai_frame(frame: str | bytes) -> bool:
    with contextlib.suppress(InvalidInputError):
        return isinstance(frame, str) and parse_message(frame)["type"] in OPENAI_ONLY_TYPES
    return False
