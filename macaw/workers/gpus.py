"""Asks the NVIDIA driver which GPUs there are, and an engine whether it would use them."""

import ctypes
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from macaw.models.engines import cause_of, find_engine


@dataclass(frozen=True)
class GpuSurvey:
    free_bytes: dict[str, int] = field(default_factory=dict)
    """Of each GPU that the engine would use, by its name in CUDA_VISIBLE_DEVICES."""
    obstacle: str | None = None
    """Why the engine cannot use the GPUs that are there, and the remedy."""


def load_driver() -> ctypes.CDLL | None:
    """Loading it does not start CUDA. Device files would be no sign: WSL2 has none."""
    try:
        return ctypes.CDLL("libcuda.so.1")
    except OSError:
        return None


def survey_gpus(engine: str, config: Mapping[str, Any]) -> GpuSurvey:
    """Run it in a process of its own, as CUDA holds on to memory until its process ends."""
    driver, count = load_driver(), ctypes.c_int()
    if driver is None or driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.pointer(count)):
        return GpuSurvey()
    try:
        if not (count.value and find_engine(engine).uses_gpu(config)):
            return GpuSurvey()
    except Exception as error:
        return GpuSurvey(obstacle=cause_of(error))
    # The driver numbers the chosen GPUs from 0, and stops at the first name that it does not know.
    chosen = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = chosen.split(",") if chosen else list(map(str, range(count.value)))
    visible = enumerate(names[: count.value])
    return GpuSurvey({name.strip(): _free_bytes(driver, number) for number, name in visible})


def _free_bytes(driver: ctypes.CDLL, number: int) -> int:
    """A GPU that is too full for a context has none."""
    device, context = ctypes.c_int(), ctypes.c_void_p()
    free, total = ctypes.c_size_t(), ctypes.c_size_t()
    failed = (
        driver.cuDeviceGet(ctypes.pointer(device), number)
        or driver.cuDevicePrimaryCtxRetain(ctypes.pointer(context), device)
        or driver.cuCtxSetCurrent(context)
        or driver.cuMemGetInfo_v2(ctypes.pointer(free), ctypes.pointer(total))
    )
    return 0 if failed else free.value
