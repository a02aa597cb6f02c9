"""`WS /v1/vosk`. Its clients can be given nothing but a URL, so that holds the key too."""

import contextlib
import logging
import re
from collections.abc import Iterable

from fastapi import APIRouter, WebSocket
from starlette.datastructures import QueryParams
from starlette.types import Scope

from macaw.errors import InvalidInputError, MacawError
from macaw.server.common.errors import HttpError
from macaw.server.common.request_state import RequestState
from macaw.server.dialects.vosk.dialect import VoskDialect
from macaw.server.live.registry import JoinRequest, LiveRuntime
from macaw.server.live.transport import SOCKET_ERRORS, WebSocketTransport

logger = logging.getLogger(__name__)

PATH = "/v1/vosk"
_KEY_PARAMETERS = ("api_key", "key")
_SETTINGS = {
    "sample_rate": "input_sample_rate",
    "language": "language",
    "model": "model",
    "tag": "tag",
}

router = APIRouter()


def find_keys(scope: Scope) -> Iterable[str]:
    if scope["type"] != "websocket" or scope["path"] != PATH:
        return ()
    # Keys hold no spaces, so a plus sign is itself.
    query = QueryParams(scope["query_string"].replace(b"+", b"%2B"))
    return [query[name] for name in _KEY_PARAMETERS if query.get(name)]


@router.websocket(PATH)
async def vosk(socket: WebSocket) -> None:
    state, dialect = RequestState.of(socket), VoskDialect()
    subprotocol = "ws" if "ws" in socket.scope["subprotocols"] else None
    transport = _VoskTransport(socket, subprotocol, close_frames=dialect.close_frames)
    try:
        request = JoinRequest(state.grant, changes=_changes(socket.query_params))
        await LiveRuntime.of(socket).sessions.serve(transport, dialect, request)
    except MacawError as error:  # Any message would be taken for a result.
        logger.warning("refusing a Vosk stream", extra={"cause": error.message})
        with contextlib.suppress(*SOCKET_ERRORS):
            await socket.send_denial_response(state.refusal(HttpError.of(error)))


def _changes(query: QueryParams) -> dict[str, object]:
    if query.keys() - {*_SETTINGS, *_KEY_PARAMETERS}:  # Not quoted: it may be a mistyped key.
        raise InvalidInputError("the URL takes only sample_rate, language, model, tag and api_key")
    given = {setting: query[name] for name, setting in _SETTINGS.items() if query.get(name)}
    return {"input_sample_rate": 8000, **given}


class _VoskTransport(WebSocketTransport):
    async def send(self, text: str) -> None:
        """FreeSWITCH drops a result that holds `""` or `"partial"`, so JSON escapes hide those."""
        if text.startswith('{"text"'):
            text = re.sub(r"\\.", lambda found: found[0].replace('"', "u0022"), text)
            text = text.replace('"partial"', r'"\u0070artial"')
        await super().send(text)
