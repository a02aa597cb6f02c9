"""The soak test's second part: calls go on while their gateway is stopped or killed."""

import asyncio
import contextlib
import random
import signal
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator, Mapping
from difflib import SequenceMatcher
from itertools import cycle, pairwise
from typing import NamedTuple
from urllib.parse import urlsplit

from benchmarks.corpus import Call
from benchmarks.servers import Server, macaw_server, restarted_server
from macaw.client import MacawError

RESTART_EVERY_S = 20
# A new session's VAD starts afresh, so a bound may move by a few frames.
BOUND_TOLERANCE_MS = 300


class Final(NamedTuple):
    start_ms: int
    end_ms: int
    text: str
    speaker: str | None = None


Finals = list[Final]


class Restarts:
    def __init__(self, model: str, in_peace: Mapping[Call, Finals]) -> None:
        self.counts: Counter[str] = Counter()
        self.faults: list[str] = []
        self._model, self._in_peace = model, in_peace
        self._random = random.Random(0)

    async def run(
        self, play: Callable[[str, Call], Awaitable[Finals]], stream_count: int, duration_s: float
    ) -> None:
        with contextlib.ExitStack() as stack:
            server = stack.enter_context(macaw_server(self._model, admits_all=False))
            end_s = time.monotonic() + duration_s
            streams = [self._keep_calling(play, server.url, end_s) for _ in range(stream_count)]
            await asyncio.gather(self._keep_restarting(stack, server, end_s), *streams)

    async def _keep_restarting(
        self, stack: contextlib.ExitStack, server: Server, end_s: float
    ) -> None:
        port = urlsplit(server.url).port
        assert port is not None
        for number, name in cycle([(signal.SIGTERM, "stopped"), (signal.SIGKILL, "killed")]):
            if time.monotonic() + RESTART_EVERY_S > end_s:
                return
            await asyncio.sleep(RESTART_EVERY_S * self._random.uniform(0.5, 1))
            server.gateway.send_signal(number)
            await asyncio.to_thread(server.gateway.wait)
            self.counts[f"gateways {name}"] += 1
            if "Traceback" in (log := server.log_path.read_text()):
                self.faults.append(log[log.index("Traceback") :][:2000])
            again = restarted_server(self._model, port)
            server = await asyncio.to_thread(stack.enter_context, again)

    async def _keep_calling(
        self, play: Callable[[str, Call], Awaitable[Finals]], url: str, end_s: float
    ) -> None:
        while time.monotonic() < end_s:
            call = self._random.choice(list(self._in_peace))
            try:
                finals = await play(url, call)
            except MacawError as error:
                if error.code != "unreachable":  # That call began while no gateway was up.
                    self.faults.append(repr(error))
                await asyncio.sleep(1)
                continue
            expected = self._in_peace[call]
            reworded = {final.text for final in finals} - {final.text for final in expected}
            self.counts.update(
                {"calls": 1, "turns": len(finals), "turns worded otherwise": len(reworded)}
            )
            self.faults += losses(expected, finals)


def losses(expected: Finals, heard: Finals) -> Iterator[str]:
    """Speech that is in no turn or in two. A new session lacks context, so one word may differ."""
    for earlier, later in pairwise(heard):
        if later.start_ms < earlier.end_ms:
            yield f"two turns overlap: {earlier} and {later}"
    for start_ms, end_ms, text, _ in expected:
        inside = [(start, end) for start, end, *_ in heard if start < end_ms and end > start_ms]
        missed_ms = max(inside[0][0] - start_ms, end_ms - inside[-1][1]) if inside else end_ms
        if text and missed_ms > BOUND_TOLERANCE_MS:
            yield f"the turn at {start_ms} ms was lost or cut: {text!r}"
    words = [_words(finals) for finals in (expected, heard)]
    for _, a, b, c, d in SequenceMatcher(None, *words, autojunk=False).get_opcodes():
        if abs((b - a) - (d - c)) > 1:
            yield f"{words[0][a:b]} became {words[1][c:d]}"


def _words(finals: Finals) -> list[str]:
    text = " ".join(final.text for final in finals)
    return ["".join(filter(str.isalnum, word)) for word in text.lower().split()]
