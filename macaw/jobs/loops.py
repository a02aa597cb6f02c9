"""Background loops that outlast a failing database, and the threads that their queries run in."""

import asyncio
import contextlib
import contextvars
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NoReturn, TypeVar, TypeVarTuple

from macaw.errors import MacawError

logger = logging.getLogger(__name__)

_AFTER_FAILURE_S = 2
_Result = TypeVar("_Result")
_Arguments = TypeVarTuple("_Arguments")
# Their own, so that a slow database cannot fill the pool that uploads and calls share.
_THREADS = ThreadPoolExecutor(8, "macaw-jobs")


async def in_thread(function: Callable[[*_Arguments], _Result], *arguments: *_Arguments) -> _Result:
    """If cancelled, it still waits for the thread, so that nothing is closed under a write."""
    context = contextvars.copy_context()
    future = asyncio.wrap_future(_THREADS.submit(context.run, lambda: function(*arguments)))
    try:
        return await asyncio.shield(future)
    except asyncio.CancelledError:
        with contextlib.suppress(Exception):
            await future
        raise


async def repeat(
    step: Callable[[], Awaitable[object]], interval_s: float, wake: asyncio.Event | None = None
) -> NoReturn:
    """Runs the step at that interval, and sooner whenever `wake` is set."""
    wake = wake or asyncio.Event()
    last_message = ""
    while True:
        wake.clear()
        try:
            await step()
            last_message = ""
        except Exception as error:
            if str(error) != last_message:
                is_bug = not isinstance(error, MacawError)
                logger.error("jobs are held up: %s", error, exc_info=is_bug)
            last_message = str(error)
            await asyncio.sleep(_AFTER_FAILURE_S)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(interval_s):
                await wake.wait()
