"""What this processor is good at. It is read from its features, and never timed: the choice moves
the last bits of a result, so all workers of a machine must make the same one."""

from importlib import import_module


def has_quick_int8() -> bool:
    """Whether it multiplies int8 at least twice as fast as float32.

    With AVX-512 but no VNNI, the wide float units leave integers too small a lead.
    """
    has = getattr(import_module("numpy._core._multiarray_umath"), "__cpu_features__", {}).get
    return bool(has("AVX512VNNI") or has("ASIMDDP") or (has("AVX2") and not has("AVX512F")))
