"""OpenAI's routes for short-lived secrets, which let a browser open a socket without the key."""

import secrets
from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request
from pydantic import BaseModel, ConfigDict, Field

from macaw.errors import InvalidInputError
from macaw.server.common.access import SecretScope
from macaw.server.common.errors import documented
from macaw.server.common.request_state import RequestState
from macaw.server.dialects.openai.options import OpenAIOptions, named_settings
from macaw.server.live.registry import LiveRuntime
from macaw.session.config import InputConfig, SessionConfig, check_name

_REFUSALS = {
    400: "A session option is wrong",
    404: "No model has this name",
    413: "A text is too long",
    503: "The key has too many unexpired secrets",
}
MAX_LIFETIME_S, MAX_VIEWING_S = 7200, 86_400
_BETA_EXAMPLE: dict[str, Any] = {"input_audio_format": "pcm16"}

router = APIRouter(prefix="/v1/realtime", tags=["realtime"], responses=documented(_REFUSALS))


class Lifetime(BaseModel):
    seconds: Annotated[int, Field(ge=10, le=MAX_VIEWING_S)] = 600


class SecretRequest(BaseModel, extra="allow"):
    expires_after: Lifetime = Lifetime()
    view_only: bool = False
    session: dict[str, Any] | None = Field(None, examples=[{"type": "transcription"}])


class BetaSecretOptions(BaseModel):
    expires_at: Lifetime = Lifetime()


class BetaSessionRequest(BaseModel):
    model_config = ConfigDict(extra="allow", json_schema_extra={"examples": [_BETA_EXAMPLE]})

    client_secret: BetaSecretOptions = BetaSecretOptions()
    view_only: bool = False


async def _scope(
    room: Annotated[str | None, Query(description="The only room that it opens")] = None,
    participant_id: Annotated[str | None, Query(description="The only name that it has")] = None,
    view_only: Annotated[bool, Query(description="Its sockets only read the room")] = False,
) -> SecretScope:
    return SecretScope(
        None if room is None else check_name(room, "room"),
        None if participant_id is None else check_name(participant_id),
        view_only=view_only,
    )


Scope = Annotated[SecretScope, Depends(_scope)]


@router.post("/client_secrets")
async def create_client_secret(
    request: Request, scope: Scope, body: SecretRequest | None = None
) -> dict[str, Any]:
    """Make a secret that opens only `/v1/realtime`, with the session options given here."""
    body = body or SecretRequest()
    if "redact" in (body.model_extra or {}):
        raise InvalidInputError(
            "redact belongs in the session's transcription object", param="redact"
        )
    if "view_only" in (body.session or {}):
        raise InvalidInputError("view_only belongs beside session, not in it", param="view_only")
    scope = replace(scope, view_only=scope.view_only or body.view_only)
    secret, session = await _mint(request, scope, body.session, body.expires_after, flat=False)
    return secret | {"session": session}


@router.post("/transcription_sessions")
async def create_beta_session(
    request: Request, scope: Scope, body: BetaSessionRequest | None = None
) -> dict[str, Any]:
    """The same in the beta's flat form."""
    body = body or BetaSessionRequest()
    scope = replace(scope, view_only=scope.view_only or body.view_only)
    secret, session = await _mint(
        request, scope, body.model_extra, body.client_secret.expires_at, flat=True
    )
    return session | {"client_secret": secret}


async def _mint(
    request: Request, scope: SecretScope, session: object, lifetime: Lifetime, flat: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    options = OpenAIOptions().updated(session)
    runtime, grant = LiveRuntime.of(request), RequestState.of(request).grant
    environment = runtime.sessions.environment_of(grant.key_id)
    environment.change_config(SessionConfig(), options.core_settings())
    environment.check_input(InputConfig().changed(options.core_settings()))
    scope = replace(scope, settings=named_settings(session))
    if scope.view_only and (not scope.room or scope.participant_id or scope.settings):
        message = "view_only needs ?room=NAME, and takes no participant_id or session options"
        raise InvalidInputError(message, param="view_only")
    if lifetime.seconds > MAX_LIFETIME_S and not scope.view_only:
        message = f"only a view_only secret may last over {MAX_LIFETIME_S} seconds"
        raise InvalidInputError(message, param="expires_after.seconds")
    value, expires_at = await runtime.access.mint_secret(
        grant, lifetime.seconds, options.model_dump(mode="json"), scope
    )
    description = options.describe(f"sess_{secrets.token_hex(12)}", flat)
    return {"value": value, "expires_at": expires_at}, description
