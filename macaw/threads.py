"""Blocking calls that must not wait for a place in asyncio's pool of threads, or fill it."""

import asyncio
import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

_Result = TypeVar("_Result")
_Arguments = TypeVarTuple("_Arguments")


async def in_own_thread(
    function: Callable[[*_Arguments], _Result], *arguments: *_Arguments
) -> _Result:
    executor = ThreadPoolExecutor(1, "macaw-own")
    future = executor.submit(contextvars.copy_context().run, lambda: function(*arguments))
    executor.shutdown(wait=False)
    return await asyncio.wrap_future(future)
