"""Whether CTranslate2 can compute on a GPU here. A driver alone is not enough."""

import ctypes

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
    if not _loads(_DRIVER):
        raise ValueError("CUDA needs the NVIDIA driver, and there is none; try --device cpu")
    import ctranslate2

    if not ctranslate2.get_cuda_device_count():
        raise ValueError(
            "CTranslate2 finds no GPU for CUDA 12; check CUDA_VISIBLE_DEVICES and the driver's"
            " version, or pass --device cpu"
        )
    if not _loads(_CUBLAS):
        raise ValueError(
            f"CUDA 12's cuBLAS ({_CUBLAS}) is missing; install nvidia-cublas-cu12 and put its lib"
            " folder on LD_LIBRARY_PATH (see docs/deployment.md), or pass --device cpu"
        )


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True
