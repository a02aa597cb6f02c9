"""`WS /v1/twilio`. A stream's key and settings come in its `start`, after the handshake."""

import asyncio
import contextlib
import logging
import time

from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from macaw.errors import InvalidInputError, MacawError
from macaw.server.common.access import Grant, Keyring
from macaw.server.common.errors import HttpError
from macaw.server.common.guards import credentials_of
from macaw.server.common.request_state import RequestState
from macaw.server.dialects.twilio import signature
from macaw.server.dialects.twilio.dialect import TwilioDialect
from macaw.server.dialects.twilio.messages import Start, parse
from macaw.server.live.client import LiveClient
from macaw.server.live.connection import Connection, refusal_code
from macaw.server.live.hub import Hub
from macaw.session.config import check_name

logger = logging.getLogger(__name__)

PATH = "/v1/twilio"
# Twilio sends `start` at once. A socket that has shown no key may hold little, and not for long.
START_WITHIN_S = 10
MAX_UNSTARTED_SOCKETS = 64
MAX_START_CHARS = 1 << 16
MAX_REASON_BYTES = 123
_BAD_SIGNATURE = (
    "X-Twilio-Signature is missing or wrong: check MACAW_TWILIO_AUTH_TOKEN and the Host header"
)

router = APIRouter()
_unstarted: list[asyncio.Timeout] = []


@router.websocket(PATH)
@router.websocket(PATH + "/{room:path}")
async def twilio(socket: WebSocket) -> None:
    hub: Hub = socket.app.state.hub
    token = hub.settings.twilio_auth_token
    is_signed = bool(token and signature.is_signed(socket, token))
    if token and not is_signed and not hub.settings.api_keys:
        logger.warning("refusing a Twilio stream", extra={"cause": _BAD_SIGNATURE})
        refusal = HttpError(401, "invalid_signature", _BAD_SIGNATURE)
        await socket.send_denial_response(RequestState.of(socket).refusal(refusal))
        return
    with contextlib.suppress(WebSocketDisconnect):
        await socket.accept()
        try:
            start = await _read_start(socket, min(START_WITHIN_S, hub.settings.client_stall_s))
            client = await _join(socket, hub, start, _grant(socket, start, is_signed))
        except MacawError as error:
            await _refuse(socket, error)
        else:
            await Connection(socket, hub, client).run()


async def _read_start(socket: WebSocket, within_s: float) -> Start:
    if len(_unstarted) >= MAX_UNSTARTED_SOCKETS and not (oldest := _unstarted.pop(0)).expired():
        oldest.reschedule(0)
    timeout = asyncio.timeout(within_s)
    try:
        async with timeout:
            _unstarted.append(timeout)
            for _ in ("connected", "start"):
                message = await socket.receive()
                if message["type"] != "websocket.receive":
                    raise WebSocketDisconnect
                if len(text := message.get("text") or "") > MAX_START_CHARS:
                    break
                if start := parse(text).start:
                    return start
    except TimeoutError:
        raise InvalidInputError("no start message came in time", "timeout") from None
    finally:
        if timeout in _unstarted:
            _unstarted.remove(timeout)
    raise InvalidInputError("a media stream begins with Twilio's connected and start messages")


def _grant(socket: WebSocket, start: Start, is_signed: bool) -> Grant:
    """A key that is given decides, since it says whose room the call is."""
    keyring: Keyring = socket.app.state.keyring
    keys = [start.key] if start.key else list(credentials_of(socket.scope))
    if is_signed and not keys:
        return Grant(keyring.first_key_id)
    if grant := keyring.admit(keys, is_socket=True):
        return grant
    if keys:
        raise InvalidInputError("the API key is wrong or has expired", "invalid_api_key")
    if socket.app.state.hub.settings.twilio_auth_token:
        raise InvalidInputError(_BAD_SIGNATURE, "invalid_signature")
    message = "a key is needed: give the <Parameter> api_key, or set MACAW_TWILIO_AUTH_TOKEN"
    raise InvalidInputError(message, "missing_api_key")


async def _join(socket: WebSocket, hub: Hub, start: Start, grant: Grant) -> LiveClient:
    RequestState.of(socket).grant, key_id = grant, grant.key_id
    secret, dialect = grant.scope, TwilioDialect(start)
    named = socket.path_params.get("room") or (secret and secret.room) or start.call_sid
    room = check_name(named, "room")
    changes = {**(secret.settings if secret else {}), **dialect.opening_changes}
    asked_s = time.monotonic()
    await hub.wait_for_verdict(key_id, changes, room)
    client = hub.join(dialect, key_id, changes, room, dialect.participant_ids[0], secret)
    try:  # Or one side of the call would go unheard, and only the log would say so.
        client.driver.session.check_names(client.input, dialect.participant_ids)
    except MacawError:
        hub.release(client)
        raise
    client.pace.note_wait(time.monotonic() - asked_s)  # The caller spoke on meanwhile.
    return client


async def _refuse(socket: WebSocket, error: MacawError) -> None:
    """Twilio reads no messages, so the cause goes in the close frame and the log."""
    RequestState.of(socket).error_code = error.code
    logger.warning("refusing a Twilio stream", extra={"cause": error.message})
    reason = error.message.encode(errors="replace")[:MAX_REASON_BYTES].decode(errors="ignore")
    with contextlib.suppress(RuntimeError, OSError):
        await socket.close(refusal_code(error), reason)
