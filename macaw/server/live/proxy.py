"""Refusals that a proxy asks for, so that it can offer a socket to another gateway.

`X-Macaw-Refuse-With: 503` asks for that status in place of any refusal that may pass. Error codes
after the status limit it to those.
"""

from starlette.websockets import WebSocket

from macaw.errors import MacawError, UnavailableError
from macaw.server.common.errors import HttpError
from macaw.server.common.request_state import RequestState

REFUSAL_HEADER = "x-macaw-refuse-with"
ROOM_NOT_OPEN = "room_not_open"


def check_room_is_here(socket: WebSocket, is_here: bool) -> None:
    """The proxy first looks for a room on every gateway: it may have opened during a restart."""
    if not is_here and ROOM_NOT_OPEN in socket.headers.get(REFUSAL_HEADER, "").split():
        raise UnavailableError("the room is not open on this gateway", ROOM_NOT_OPEN)


async def refuse_to_proxy(socket: WebSocket, error: MacawError) -> bool:
    """Returns whether a proxy had asked for this refusal as a status, and has got it."""
    status, *codes = socket.headers.get(REFUSAL_HEADER, "").split() or [""]
    if status != "503" or not isinstance(error, UnavailableError):
        return False
    if codes and error.code not in codes:
        return False
    await socket.send_denial_response(RequestState.of(socket).refusal(HttpError.of(error)))
    return True
