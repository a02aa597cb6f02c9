"""`WS /v1/realtime`, the one path that two dialects share: Macaw's own and OpenAI's."""

import contextlib
from collections.abc import Iterable
from typing import Any

from fastapi import APIRouter, WebSocket

from macaw.errors import InvalidInputError, MacawError
from macaw.protocol.commands import Command
from macaw.protocol.events import Error, Event, SessionCreated
from macaw.server.common.api import Api
from macaw.server.common.request_state import RequestState
from macaw.server.dialects.native import NativeDialect
from macaw.server.dialects.openai.dialect import OPENAI_ONLY_TYPES, OpenAIDialect
from macaw.server.dialects.openai.handshake import is_openai_handshake, openai_dialect_for
from macaw.server.live.dialect import Dialect, Message, parse_message
from macaw.server.live.proxy import check_room_is_here, refuse_to_proxy
from macaw.server.live.registry import JoinRequest, LiveRuntime
from macaw.server.live.transport import SOCKET_ERRORS, WebSocketTransport, refusal_code
from macaw.session.client_input import LISTENER
from macaw.session.config import check_name
from macaw.text.lists import split_list

router = APIRouter()
API = Api(router)


@router.websocket("/v1/realtime")
async def realtime(socket: WebSocket) -> None:
    dialect: Dialect = NativeDialect()
    subprotocol = "realtime" if "realtime" in socket.scope["subprotocols"] else None
    transport = WebSocketTransport(socket, subprotocol)
    try:
        sessions, grant = LiveRuntime.of(socket).sessions, RequestState.of(socket).grant
        if room := _room(socket):
            check_room_is_here(socket, sessions.has_room(room, grant.key_id))
        secret = grant.scope
        if _is_set(socket, "view_only", when_bare=True) or (secret and secret.view_only):
            await _view(transport)
            return
        dialect = _choose_dialect(socket)
        await sessions.serve(transport, dialect, _request(socket, dialect))
    except MacawError as error:
        with contextlib.suppress(*SOCKET_ERRORS):
            await _refuse(transport, dialect, error)


async def _view(transport: WebSocketTransport) -> None:
    socket, dialect = transport.socket, NativeDialect()
    runtime, grant = LiveRuntime.of(socket), RequestState.of(socket).grant
    if socket.query_params.get("protocol", "").lower() not in ("", "native"):
        raise InvalidInputError("view_only needs protocol=native", param="protocol")
    for name in ("model", "language", "redact", "participant_id"):
        if socket.query_params.get(name):
            raise InvalidInputError(f"a view_only socket cannot set {name}", "view_only", name)
    if not (room := _room(socket)):
        raise InvalidInputError("view_only needs the room to view", param="room")
    if grant.scope:
        grant.scope.check(room, LISTENER, runtime.settings.secrets_need_room, to_view=True)
    runtime.sessions.check_takes(grant.key_id, room)
    resumed_seq = _last_seq(socket) if socket.query_params.get("resume_token") else None
    await runtime.sessions.viewers.serve(transport, dialect, grant, room, resumed_seq)


async def _refuse(transport: WebSocketTransport, dialect: Dialect, error: MacawError) -> None:
    """A browser cannot read a refused handshake, so the refusal follows it as an event."""
    socket = transport.socket
    if await refuse_to_proxy(socket, error):
        return
    RequestState.of(socket).error_code = error.code
    await transport.accept()
    for message in dialect.write(Error(error.code, error.message, False, param=error.param), 1):
        await socket.send_json(message)
    await socket.close(refusal_code(error))


def _choose_dialect(socket: WebSocket) -> Dialect:
    protocol = socket.query_params.get("protocol", "").lower()
    if protocol not in ("", "native", "openai"):
        raise InvalidInputError("protocol must be native or openai", param="protocol")
    if protocol == "native":
        return NativeDialect()
    openai = openai_dialect_for(socket)
    return openai if protocol or is_openai_handshake(socket) else AutoDetectedDialect(openai)


def _request(socket: WebSocket, dialect: Dialect) -> JoinRequest:
    grant = RequestState.of(socket).grant
    query = {name: value for name, value in socket.query_params.items() if value}
    room = _room(socket)
    if not dialect.resumable and (room or "resume_token" in query):
        raise InvalidInputError("rooms, secrets minted for one, and resuming need protocol=native")
    if "resume_token" in query:
        return JoinRequest(grant, resume_token=query["resume_token"], last_seq=_last_seq(socket))
    names = (check_name(query["participant_id"]),) if "participant_id" in query else ()
    if _is_set(socket, "listen_only", when_bare=True):
        if not room:
            raise InvalidInputError("listen_only needs the room to listen to", param="room")
        names = (LISTENER,)
    changes: dict[str, Any] = {
        name: query[name] for name in ("model", "language", "tag") if name in query
    }
    changes["redact"] = [
        n for text in socket.query_params.getlist("redact") for n in split_list(text, "redact")
    ]
    checkpoints = _is_set(socket, "checkpoints")
    return JoinRequest(grant, room, names, changes, checkpoints)


def _room(socket: WebSocket) -> str | None:
    secret = RequestState.of(socket).grant.scope
    room = socket.query_params.get("room") or (secret.room if secret else None)
    return room and check_name(room, "room")


def _last_seq(socket: WebSocket) -> int:
    last_seq = socket.query_params.get("last_seq") or "0"
    if not (last_seq.isdecimal() and len(last_seq) < 16):
        raise InvalidInputError("last_seq must be a whole number", "resume_failed")
    return int(last_seq)


def _is_set(socket: WebSocket, flag: str, when_bare: bool = False) -> bool:
    value = socket.query_params.get(flag, "false").lower()
    if value not in ("true", "false", "1", "0", ""):
        raise InvalidInputError(f"{flag} must be true or false", param=flag)
    return value in ("true", "1") or (when_bare and not value)


class AutoDetectedDialect(Dialect):
    """For a handshake with no sign of either: greet or refuse as both; the first frame decides."""

    def __init__(self, openai: OpenAIDialect) -> None:
        self.resumable = True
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
        if self._other and isinstance(event, SessionCreated | Error):
            (native,), openai = messages, self._other.write(event, seq)
            return (next(iter(openai), {}) | native,)
        return messages


def _is_openai_frame(frame: str | bytes) -> bool:
    with contextlib.suppress(InvalidInputError):
        return isinstance(frame, str) and parse_message(frame)["type"] in OPENAI_ONLY_TYPES
    return False
