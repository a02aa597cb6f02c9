"""What OpenAI's clients put in a socket's handshake: their key, their session, their version."""

from collections.abc import Iterator
from urllib.parse import unquote

from starlette.types import Scope
from starlette.websockets import WebSocket

from macaw.server.common.request_state import RequestState
from macaw.server.dialects.openai.dialect import OpenAIDialect
from macaw.server.dialects.openai.options import OpenAIOptions

KEY_SUBPROTOCOL = "openai-insecure-api-key."


def find_keys(scope: Scope) -> Iterator[str]:
    offered = [name for name in scope.get("subprotocols", ()) if name.startswith(KEY_SUBPROTOCOL)]
    if offered:
        yield (key := offered[0].removeprefix(KEY_SUBPROTOCOL))
        yield unquote(key)  # A subprotocol cannot hold "/" or "=", which base64 keys have.


def is_openai_handshake(socket: WebSocket) -> bool:
    offered = socket.scope["subprotocols"]
    return (
        socket.query_params.get("intent") == "transcription"
        or any(name in socket.headers for name in ("openai-beta", "x-stainless-lang"))
        or any(name == "realtime" or name.startswith("openai-") for name in offered)
    )


def openai_dialect_for(socket: WebSocket) -> OpenAIDialect:
    query, offered = socket.query_params, socket.scope["subprotocols"]
    # A client secret brings along the session that it was made for.
    options = OpenAIOptions.model_validate(RequestState.of(socket).grant.payload or {})
    if (model := query.get("model")) and not options.transcription.model:
        options = options.with_model(model)
    is_beta = "openai-beta" in socket.headers or any(
        name.startswith("openai-beta") for name in offered
    )
    greets_as_beta = is_beta and query.get("intent") == "transcription"
    return OpenAIDialect(options, is_beta, greets_as_beta)
