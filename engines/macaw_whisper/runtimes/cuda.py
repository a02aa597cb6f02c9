"""Whether CTranslate2 can compute on a GPU here. A driver alone is not enough."""

import ctypes
import platform

# CTranslate2 loads these by name, cuBLAS only at the first inference.
_DRIVER, _CUBLAS = "libcuda.so.1", "libcublas.so.12"


def resolve_device(device: str) -> str:
    """`cpu` or `cuda`. The gateway has already warned of why `auto` must take the CPU."""
    if device == "cpu":
        return device
    try:
        check_cuda()
    except ValueError:
        if device == "cuda":
            raise
        return "cpu"
    return "cuda"


def check_cuda() -> None:
    gpu_count = _count_gpus() if _loads(_DRIVER) else None
    if not gpu_count and platform.machine() in ("aarch64", "arm64"):
        raise ValueError(
            "CTranslate2's wheels for Arm are built without CUDA; build it from source with CUDA,"
            " or pass --device cpu"
        )
    if gpu_count is None:
        raise ValueError("CUDA needs the NVIDIA driver, and there is none; try --device cpu")
    if not gpu_count:
        raise ValueError(
            "CTranslate2 finds no GPU for CUDA 12; check CUDA_VISIBLE_DEVICES and the driver's"
            " version, or pass --device cpu"
        )
    if not _loads(_CUBLAS):
        raise ValueError(
            f"CUDA 12's cuBLAS ({_CUBLAS}) is missing; install nvidia-cublas-cu12 and put its lib"
            " folder on LD_LIBRARY_PATH (see docs/deployment.md), or pass --device cpu"
        )


def _count_gpus() -> int:
    import ctranslate2  # It is slow to import, so only where there is a driver.

    return int(ctranslate2.get_cuda_device_count())


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True
