"""The ways in which Deepgram's clients give a key, and their short-lived tokens."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated
from urllib.parse import unquote

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field
from starlette.datastructures import Headers
from starlette.types import Scope

from macaw.server.common.access import SecretScope
from macaw.server.common.request_state import RequestState
from macaw.server.common.runtime import Runtime
from macaw.server.dialects.deepgram import files
from macaw.server.dialects.deepgram.replies import documented

GRANT_PATH = "/v1/auth/grant"
DEFAULT_TTL_S = 30
_SCHEMES = ("token", "bearer")
_REFUSALS = {
    400: "The lifetime is wrong",
    413: "The body is too long",
    503: "The key has too many unexpired tokens",
}

router = APIRouter(tags=["Deepgram"])


class GrantRequest(BaseModel):
    ttl_seconds: Annotated[float, Field(ge=1, le=3600)] | None = DEFAULT_TTL_S


class GrantReply(BaseModel):
    access_token: str
    expires_in: int


def find_keys(scope: Scope) -> Iterator[str]:
    scheme, _, key = Headers(scope=scope).get("authorization", "").partition(" ")
    if scheme.lower() == "token" and key.strip():
        yield key.strip()
    if offer := _offered_key(scope):
        yield offer[1]
        yield unquote(offer[1])  # A subprotocol cannot hold "/" or "=", which base64 keys have.


def chosen_subprotocol(scope: Scope) -> str | None:
    """A browser hangs up unless one of its offers is chosen. That must never be the key."""
    offer = _offered_key(scope)
    return offer[0] if offer else None


def _offered_key(scope: Scope) -> tuple[str, str] | None:
    pairs = pairwise(scope.get("subprotocols", ()))
    return next((pair for pair in pairs if pair[0].lower() in _SCHEMES), None)


@router.post(GRANT_PATH, responses=documented(_REFUSALS))
async def grant_token(request: Request, body: GrantRequest | None = None) -> GrantReply:
    """Make a token for a browser: it opens live sockets, but no room, and `POST /v1/listen`."""
    lifetime_s = round((body and body.ttl_seconds) or DEFAULT_TTL_S)
    scope = SecretScope(opens_rooms=False, upload_path=files.PATH)
    grant = RequestState.of(request).grant
    token, _ = await Runtime.of(request).access.mint_secret(grant, lifetime_s, None, scope)
    return GrantReply(access_token=token, expires_in=lifetime_s)
