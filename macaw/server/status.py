"""What the server says about itself: health, readiness, metrics and models."""

import time
from typing import Annotated, Literal

from fastapi import APIRouter, Path, Request, Response
from pydantic import BaseModel

from macaw.errors import UnavailableError
from macaw.models.engines import find_engine
from macaw.models.manifest import Capabilities, Manifest
from macaw.server.common.errors import documented
from macaw.server.common.runtime import Runtime

_STARTED_AT = int(time.time())
_ModelName = Annotated[str, Path(openapi_examples={"default": {"value": "whisper-1"}})]

probes = APIRouter(tags=["Operation"])
router = APIRouter()


class _ShownCapabilities(Capabilities):
    expect: Literal["audio", "text"]
    """Where the match for `expect` is searched."""


class Status(BaseModel):
    status: Literal["ok", "ready"]


class Model(BaseModel):
    id: str
    object: Literal["model"]
    created: int
    owned_by: str
    default: bool
    capabilities: _ShownCapabilities


class ModelList(BaseModel):
    object: Literal["list"]
    data: list[Model]


@probes.head("/health", include_in_schema=False)
@probes.get("/health")
async def health() -> Status:
    """200 while the process serves."""
    return Status(status="ok")


@probes.head("/ready", include_in_schema=False)
@probes.get("/ready", responses=documented({503: "Not ready, and why"}))
async def ready(request: Request) -> Status:
    """200 while the default model has a worker that has run a real inference, and files decode."""
    runtime = Runtime.of(request)
    if runtime.uploads.is_draining:
        raise UnavailableError("the server is shutting down", "shutting_down")
    if reason := runtime.scheduler.not_ready_reason() or runtime.decoders.not_ready_reason():
        raise UnavailableError(reason, "not_ready")
    return Status(status="ready")


@router.get(
    "/metrics",
    tags=["Operation"],
    # With a class that has a media type, FastAPI would document the refusals in that type too.
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
async def metrics(request: Request) -> Response:
    """In Prometheus's text format."""
    body, content_type = Runtime.of(request).metrics.render()
    return Response(body, headers={"content-type": content_type})


@router.get("/v1/models", tags=["Models"])
async def list_models(request: Request) -> ModelList:
    runtime = Runtime.of(request)
    models = [_describe(manifest, runtime) for manifest in runtime.catalog.manifests]
    return ModelList(object="list", data=models)


@router.get(
    "/v1/models/{model:path}",
    tags=["Models"],
    responses=documented({404: "No such model; the message lists the known ones"}),
)
async def get_model(request: Request, model: _ModelName) -> Model:
    """One of OpenAI's names gives the default model."""
    runtime = Runtime.of(request)
    return _describe(runtime.catalog.resolve(model), runtime)


def _describe(manifest: Manifest, runtime: Runtime) -> Model:
    return Model(
        id=manifest.name,
        object="model",
        created=_STARTED_AT,
        owned_by="macaw",
        default=manifest.name == runtime.catalog.default.name,
        capabilities=_ShownCapabilities(
            **dict(manifest.capabilities),
            expect="audio"
            if find_engine(manifest.engine).is_steerable(manifest.engine_config)
            else "text",
        ),
    )
