"""What the server says about itself: health, readiness, metrics, usage and models."""

import time
from datetime import date, datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, Field

from macaw.errors import InvalidInputError, UnavailableError
from macaw.jobs.counts import Counts
from macaw.models.engines import find_engine
from macaw.models.manifest import Capabilities, Manifest
from macaw.server.common.errors import documented
from macaw.server.common.intake import shutting_down
from macaw.server.common.key_file import ANONYMOUS
from macaw.server.common.runtime import Runtime
from macaw.server.common.uploads import KeyId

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


class UsageCounts(BaseModel):
    audio_s: float
    calls: int
    files: int
    jobs: int


class DayUsage(UsageCounts):
    day: date
    model: str


class UsageReply(UsageCounts):
    object: Literal["usage"]
    key: str
    since: datetime | None = Field(
        description="Set if the store cannot be read: only this gateway is counted, since then"
    )
    data: list[DayUsage]


@probes.head("/health", include_in_schema=False)
@probes.get("/health")
async def health() -> Status:
    """200 while the process serves."""
    return Status(status="ok")


@probes.head("/ready", include_in_schema=False)
@probes.get("/ready", responses=documented({400: "`upload` is wrong", 503: "Not ready, and why"}))
async def ready(
    request: Request,
    response: Response,
    upload: Annotated[bool, Query(description="For a proxy that sends an upload next")] = False,
) -> Status:
    """200 while the default model has a worker that has run a real inference, and files decode."""
    runtime = Runtime.of(request)
    if runtime.intake.is_closing:
        raise shutting_down()
    if reason := runtime.scheduler.not_ready_reason() or runtime.decoders.not_ready_reason():
        raise UnavailableError(reason, "not_ready")
    if upload:
        runtime.intake.promise()
        response.headers["x-macaw-gateway"] = runtime.settings.gateway_name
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


@router.get("/v1/usage", tags=["Operation"], responses=documented({400: "A day is wrong"}))
async def get_usage(
    request: Request,
    key_id: KeyId,
    start: Annotated[date | None, Query(description="The first day, in UTC")] = None,
    end: Annotated[date | None, Query(description="The last day")] = None,
) -> UsageReply:
    """The asking key's audio seconds and counts, in total and by day and model."""
    first, last = start or date.min, end or date.max
    if first > last:
        raise InvalidInputError("start must not be after end", "invalid_value", "start")
    found, since = await Runtime.of(request).usage.read(key_id, first, last)
    days = [
        DayUsage(day=day, model=model, **counts.rounded()._asdict())
        for (day, model), counts in sorted(found.items())
    ]
    total = Counts().plus(*found.values()).rounded()._asdict()
    return UsageReply(object="usage", key=key_id or ANONYMOUS, since=since, data=days, **total)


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
