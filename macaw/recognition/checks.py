"""Checks what an engine returns against the types in `macaw.engine`.

An engine may be anyone's code. A value of the wrong type would otherwise fail far from its cause,
when the gateway writes it to a client.
"""

import math
from dataclasses import is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from macaw.engine import Result

_ROUNDING = 1e-3
_field_types = cache(get_type_hints)


class ContractError(Exception):
    """A field of a result is not what the contract says."""


def checked(result: object) -> Result:
    """Returns a copy made of plain Python values, with NumPy's numbers converted."""
    if not isinstance(result, Result):
        raise TypeError(f"transcribe returned {type(result).__name__}, not a macaw.engine.Result")
    copy: Result = _checked(result, Result, "Result")
    return copy


def _checked(value: Any, kind: Any, field: str) -> Any:
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(kind, UnionType) and get_args(kind)[1:] == (NoneType,):
        return None if value is None else _checked(value, get_args(kind)[0], field)
    if kind is float:
        return _checked_number(value, field)
    if get_origin(kind) is tuple and get_args(kind)[1:] == (...,):
        _require(isinstance(value, tuple | list), value, field, "a tuple")
        return tuple(_checked(v, get_args(kind)[0], f"{field}[{i}]") for i, v in enumerate(value))
    if kind in (str, bytes, int) or is_dataclass(kind):
        return _checked_instance(value, kind, field)
    return value


def _checked_instance(value: Any, kind: type, field: str) -> Any:
    _require(isinstance(value, kind), value, field, kind.__name__)
    if kind is str:
        _require(value.encode(errors="replace").decode() == value, value, field, "valid Unicode")
    if not is_dataclass(kind):
        return value
    types = _field_types(kind).items()
    return kind(**{name: _checked(getattr(value, name), t, f"{field}.{name}") for name, t in types})


def _checked_number(value: Any, field: str) -> float:
    is_finite = isinstance(value, int | float) and math.isfinite(value)
    if not field.endswith(("confidence", "probability")):
        _require(is_finite, value, field, "a finite number")
        return float(value)
    _require(is_finite and -_ROUNDING < value < 1 + _ROUNDING, value, field, "a number from 0 to 1")
    return min(max(float(value), 0.0), 1.0)


def _require(holds: bool, value: object, field: str, wanted: str) -> None:
    if not holds:
        # Other values are named by their type alone, because they may hold a transcript.
        found = value if isinstance(value, int | float | None) else type(value).__name__
        raise ContractError(f"{field} is {found}, but the contract (macaw.engine) needs {wanted}")
