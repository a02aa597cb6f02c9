"""Runs several requests in turn on one thread, so that their calls to a network become one.

Each request is a greenlet: ordinary blocking code, guards and all, which pauses in `in_batch`.
"""

from collections.abc import Callable, Hashable, Sequence
from contextvars import copy_context
from queue import SimpleQueue
from typing import Any, NamedTuple, NoReturn

from greenlet import getcurrent, greenlet

Run = Callable[[Sequence[Any]], Sequence[Any]]


class _Call(NamedTuple):
    run: Run
    kind: Hashable
    item: object


class _Request(greenlet):
    call_count = 0
    paused_in_round = 0


def in_batch(run: Run, item: object, kind: Hashable) -> Any:
    request = getcurrent()
    if isinstance(request, _Request) and request.parent is not None:
        return request.parent.switch(_Call(run, kind, item))
    return run([item])[0]


class Batcher:
    def __init__(self) -> None:
        self._submitted: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._paused: dict[_Request, _Call] = {}
        self._round = 0

    @property
    def is_idle(self) -> bool:
        return not self._paused and self._submitted.empty()

    def submit(self, work: Callable[[], None]) -> None:
        """From any thread. `work` delivers its own result, and raises nothing."""
        self._submitted.put(work)

    def run_forever(self) -> NoReturn:
        while True:
            self.advance()

    def advance(self) -> None:
        """Starts a request that has come, or else runs one batch. With neither, it waits."""
        if self._paused and self._submitted.empty():
            self._round += 1
            self._run(self._next_batch())
        else:
            request = _Request(self._submitted.get())
            request.gr_context = copy_context()
            self._note(request, request.switch())

    def _next_batch(self) -> dict[_Request, _Call]:
        """A request that is behind goes first, so as to catch up. One that waits moves forward."""
        first = min(self._paused, key=lambda each: each.call_count + each.paused_in_round)
        run, kind, _ = self._paused[first]
        alike = [each for each, call in self._paused.items() if call[:2] == (run, kind)]
        return {request: self._paused.pop(request) for request in alike}

    def _run(self, calls: dict[_Request, _Call]) -> None:
        run, items = next(iter(calls.values())).run, [call.item for call in calls.values()]
        try:
            answers = list(zip(calls, run(items), strict=True))
        except Exception as error:
            for request, call in calls.items():
                if len(calls) > 1:  # Alone, so that only the one at fault fails.
                    self._run({request: call})
                else:
                    self._note(request, request.throw(type(error), error, error.__traceback__))
        else:
            for request, result in answers:
                self._note(request, request.switch(result))

    def _note(self, request: _Request, call: _Call) -> None:
        if not request.dead:
            request.call_count, request.paused_in_round = request.call_count + 1, self._round
            self._paused[request] = call
