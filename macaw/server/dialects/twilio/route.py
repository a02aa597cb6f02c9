"""`WS /v1/twilio`. A stream's key and settings come in its `start`, after the handshake."""

import asyncio
import contextlib
import logging

from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from macaw.errors import InvalidInputError, MacawError
from macaw.server.common.access import Grant
from macaw.server.common.errors import HttpError
from macaw.server.common.guards import credentials_of
from macaw.server.common.request_state import RequestState
from macaw.server.dialects.twilio import signature
from macaw.server.dialects.twilio.dialect import TwilioDialect
from macaw.server.dialects.twilio.messages import Start, parse
from macaw.server.live.proxy import REFUSAL_HEADER, check_room_is_here, refuse_to_proxy
from macaw.server.live.registry import JoinRequest, LiveRuntime
from macaw.server.live.transport import (
    Disconnected,
    WebSocketTransport,
    close_text,
    refusal_code,
)
from macaw.session.config import check_name

logger = logging.getLogger(__name__)

PATH = "/v1/twilio"
# Twilio sends `start` at once. A socket that has shown no key may hold little, and not for long.
START_WITHIN_S = 10
MAX_UNSTARTED_SOCKETS = 64
MAX_START_CHARS = 1 << 16
_BAD_SIGNATURE = (
    "X-Twilio-Signature is missing or wrong: check MACAW_TWILIO_AUTH_TOKEN and the Host header"
)

router = APIRouter()
_unstarted: list[asyncio.Timeout] = []


@router.websocket(PATH)
@router.websocket(PATH + "/{room:path}")
async def twilio(socket: WebSocket) -> None:
    settings, state = LiveRuntime.of(socket).settings, RequestState.of(socket)
    token = settings.twilio_auth_token
    is_signed = bool(token and signature.is_signed(socket, token))
    if token and not is_signed and not settings.has_keys:
        logger.warning("refusing a Twilio stream", extra={"cause": _BAD_SIGNATURE})
        refusal = HttpError(401, "invalid_signature", _BAD_SIGNATURE)
        await socket.send_denial_response(state.refusal(refusal))
        return
    try:
        is_promised = _promise_proxy(socket)
    except MacawError as error:
        if await refuse_to_proxy(socket, error):
            return
        is_promised = False
    with contextlib.suppress(WebSocketDisconnect):
        await (transport := WebSocketTransport(socket)).accept()
        try:
            start = await _read_start(transport, min(START_WITHIN_S, settings.client_stall_s))
            state.grant = grant = await _grant(socket, start, is_signed)
            named = socket.path_params.get("room") or (grant.scope and grant.scope.room)
            dialect, room = TwilioDialect(start), check_name(named or start.call_sid, "room")
            request = JoinRequest(grant, room, dialect.participant_ids, is_promised=is_promised)
            await LiveRuntime.of(socket).sessions.serve(transport, dialect, request)
        except MacawError as error:
            await _refuse(socket, error)


def _promise_proxy(socket: WebSocket) -> bool:
    """After the handshake a proxy can try no other gateway, so a stop must not refuse the call."""
    if REFUSAL_HEADER not in socket.headers:
        return False
    runtime, room = LiveRuntime.of(socket), socket.path_params.get("room")
    if not (room and runtime.sessions.has_room(room)):
        check_room_is_here(socket, is_here=not room)
        runtime.intake.promise()
    return True


async def _read_start(transport: WebSocketTransport, within_s: float) -> Start:
    if len(_unstarted) >= MAX_UNSTARTED_SOCKETS and not (oldest := _unstarted.pop(0)).expired():
        oldest.reschedule(0)
    timeout = asyncio.timeout(within_s)
    try:
        async with timeout:
            _unstarted.append(timeout)
            for _ in ("connected", "start"):
                if isinstance(text := await transport.receive(), Disconnected):
                    raise WebSocketDisconnect
                if not isinstance(text, str) or len(text) > MAX_START_CHARS:
                    break
                if start := parse(text).start:
                    return start
    except TimeoutError:
        raise InvalidInputError("no start message came in time", "timeout") from None
    finally:
        if timeout in _unstarted:
            _unstarted.remove(timeout)
    raise InvalidInputError("a media stream begins with Twilio's connected and start messages")


async def _grant(socket: WebSocket, start: Start, is_signed: bool) -> Grant:
    """A key that is given decides, since it says whose room the call is."""
    runtime = LiveRuntime.of(socket)
    keys = [start.key] if start.key else list(credentials_of(socket.scope))
    if is_signed and not keys:
        if (key_id := runtime.keyring.twilio_key_id) is None:
            message = "the key that Twilio's signature counts as has been removed"
            raise InvalidInputError(message, "invalid_api_key")
        return Grant(key_id)
    if grant := await runtime.access.admit(keys, is_socket=True):
        return grant
    if keys:
        raise InvalidInputError("the API key is wrong or has expired", "invalid_api_key")
    if runtime.settings.twilio_auth_token:
        raise InvalidInputError(_BAD_SIGNATURE, "invalid_signature")
    message = "a key is needed: give the <Parameter> api_key, or set MACAW_TWILIO_AUTH_TOKEN"
    raise InvalidInputError(message, "missing_api_key")


async def _refuse(socket: WebSocket, error: MacawError) -> None:
    """Twilio reads no messages, so the cause goes in the close frame and the log."""
    RequestState.of(socket).error_code = error.code
    logger.warning("refusing a Twilio stream", extra={"cause": error.message})
    with contextlib.suppress(RuntimeError, OSError):
        await socket.close(refusal_code(error), close_text(error.message))
