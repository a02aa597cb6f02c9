"""Prepares models and surveys GPUs, each in a short-lived process that frees its memory."""

import asyncio
import logging
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from macaw.errors import ConfigurationError
from macaw.models.cache import ModelCache
from macaw.models.manifest import Manifest
from macaw.models.side import SideModel
from macaw.models.side_files import FILE_NAME, download_of
from macaw.threads import in_own_thread
from macaw.workers.gpus import GpuSurvey, survey_gpus
from macaw.workers.host import worker_environment
from macaw.workers.local.messages import Submit
from macaw.workers.local.process import ChildProcess
from macaw.workers.pool import WorkerLostError
from macaw.workers.sizing import available_cores

logger = logging.getLogger(__name__)

SURVEY_DEADLINE_S = 120

T = TypeVar("T")


async def prepare_in_child(cache: ModelCache, manifest: Manifest) -> Path:
    if not await in_own_thread(cache.is_prepared, manifest):
        await _call_in_child(partial(cache.prepare, manifest))
    return cache.path(manifest)


async def fetch_in_child(cache: ModelCache, model: SideModel) -> Path:
    if download := download_of(model):
        return await prepare_in_child(cache, download) / FILE_NAME
    if not await in_own_thread(os.path.isfile, model.source):
        raise ConfigurationError(f"model {model.name}: no file {model.source}")
    return Path(model.source)


async def survey_in_child(manifest: Manifest) -> GpuSurvey:
    """An obstacle is an error where the model must run on a GPU."""
    try:
        async with asyncio.timeout(SURVEY_DEADLINE_S):
            survey = await _call_in_child(
                partial(survey_gpus, manifest.engine, manifest.engine_config)
            )
    except (TimeoutError, WorkerLostError):
        survey = GpuSurvey(obstacle="CUDA crashed or hung; check the driver with nvidia-smi")
    if survey.obstacle and manifest.device == "cuda":
        raise ConfigurationError(f"cannot load model {manifest.name}: {survey.obstacle}")
    return survey


def warn_of_obstacle(manifest: Manifest, survey: GpuSurvey) -> None:
    if survey.obstacle:
        logger.warning(
            "using the CPU though there is a GPU: %s",
            survey.obstacle,
            extra={"model": manifest.name},
        )


async def _call_in_child(function: Callable[[], T]) -> T:
    process = ChildProcess(worker_environment(available_cores()))
    try:
        result: T = await process.ask(Submit(0, function))
    finally:
        await process.stop()
    return result
