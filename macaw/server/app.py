"""Puts the routes and the layers around them together."""

from collections.abc import Sequence
from importlib.metadata import version

from fastapi import APIRouter, FastAPI, Security
from fastapi.middleware.cors import CORSMiddleware
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline

from macaw.server import page, status
from macaw.server.common.api import Api
from macaw.server.common.errors import documented
from macaw.server.common.guards import KeyGuard, OriginGuard
from macaw.server.common.limits import RequestLimits
from macaw.server.common.runtime import Runtime
from macaw.server.common.tracing import Tracing, install_handlers
from macaw.server.dialects import asr, assemblyai, deepgram, openai, realtime, twilio, vosk, wyoming

APIS = (
    openai.API,
    realtime.API,
    deepgram.API,
    assemblyai.API,
    asr.API,
    twilio.API,
    vosk.API,
    wyoming.API,
)

_DESCRIPTION = """Speech to text, with the routes and shapes of other services' APIs.

Live audio goes to the WebSockets `/v1/realtime`, `/v1/listen` and `/v2/listen`, which OpenAPI
cannot describe. If the server has keys, enter one under **Authorize**.
Every response has an `x-request-id` header, which the server's log repeats."""
# A page of another origin can read no others.
_HEADERS_FOR_PAGES = (
    "x-request-id",
    "retry-after",
    "x-should-retry",
    "x-macaw-warnings",
    "etag",
    "content-range",
)
_REFUSALS = {
    401: "The server has API keys, and none of them was given",
    403: "The calling page's origin, or the name the server was called by, is not allowed",
}


def create_app(runtime: Runtime, apis: Sequence[Api]) -> FastAPI:
    settings = runtime.settings
    # Swagger UI comes from a package: a script from a CDN would share the web page's origin.
    app: FastAPI = FastAPIOffline(
        title="Macaw",
        version=version("macaw-stt"),
        description=_DESCRIPTION,
        redoc_url=None,
        static_url="/docs/files",
        swagger_ui_parameters={"validatorUrl": None},
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.runtime = runtime

    # Only declares the scheme to OpenAPI. `KeyGuard` enforces it, sockets and unknown paths too.
    bearer = [Security(_Bearer(scheme_name="key"))] if settings.has_keys else []
    guarded = APIRouter(dependencies=bearer, responses=documented(_REFUSALS))
    for router in (*(api.router for api in apis), status.router):
        guarded.include_router(router)
    for router in (guarded, status.probes, page.router):
        app.include_router(router)
    install_handlers(app)

    upload_paths = {path for api in apis for path in api.upload_paths}
    # From the inside out.
    app.add_middleware(RequestLimits, settings=settings, upload_paths=upload_paths)
    app.add_middleware(KeyGuard, runtime=runtime, apis=apis)
    if settings.allowed_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.allowed_origins,
            allow_methods=["GET", "POST", "PUT", "DELETE"],
            allow_headers=["*"],
            allow_private_network=True,
            expose_headers=_HEADERS_FOR_PAGES,
        )
    app.add_middleware(OriginGuard, settings=settings)
    error_shapes = dict(item for api in apis for item in api.error_shapes.items())
    app.add_middleware(Tracing, error_shapes=error_shapes)
    return app


class _Bearer(HTTPBearer):
    async def __call__(self) -> None:  # type: ignore[override]
        """The base class wants a request, which a socket's route cannot give it."""
