"""What a dialect adds to the server: its routes, its way of giving a key, its error shape."""

from collections.abc import Callable, Iterable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from typing import Any

from fastapi import APIRouter, Response
from starlette.types import Scope

from macaw.jobs.job import JobDialect
from macaw.server.common.errors import HttpError
from macaw.settings import Settings


@dataclass(frozen=True)
class Api:
    router: APIRouter = field(default_factory=APIRouter)
    find_keys: Callable[[Scope], Iterable[str]] = lambda scope: ()
    """The keys that a request gives other than as `Authorization: Bearer`. Asked on any path."""
    self_guarded_paths: tuple[str, ...] = ()
    """Path prefixes whose key comes after the handshake: the route asks `Access` itself."""
    keyless_paths: Callable[[Settings], Iterable[str]] = lambda settings: ()
    """Paths that the operator has opened to programs that cannot give a key."""
    upload_paths: tuple[str, ...] = ()
    """Where a body may be as large as `max_upload_bytes`."""
    error_shapes: dict[str, Callable[[HttpError], Response]] = field(default_factory=dict)
    """By path prefix, the response to a refusal where it is not the usual envelope."""
    job_dialect: JobDialect | None = None
    """If its routes make jobs: how those are read, on this gateway or another."""
    listen: Callable[[Any], AbstractAsyncContextManager[object]] | None = None
    """Given the `LiveRuntime`, keeps a port of the dialect's own open while the server runs."""
