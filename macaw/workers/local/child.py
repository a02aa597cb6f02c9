"""The inside of a child process: it answers the messages that the gateway sends to its stdin."""

import contextlib
import ctypes
import os
import signal
import sys
import threading
import time
import traceback
from collections import deque
from functools import partial
from multiprocessing.connection import Connection

from macaw.errors import MacawError
from macaw.recognition.batching import Batcher
from macaw.workers.local.messages import HEARTBEAT_S, Cancel, Load, Reply, Submit
from macaw.workers.tracebacks import with_traceback

NICENESS = 5  # The gateway's audio path goes first when cores are short.
_PR_SET_PDEATHSIG = 1


class Child:
    def __init__(self, connection: "Connection[Reply | None, Submit | Cancel]") -> None:
        self._connection, self._sending = connection, threading.Lock()
        self._batcher = Batcher()
        self._cancelled_ids: deque[int] = deque(maxlen=256)

    def serve(self) -> None:
        for loop in (self._receive_forever, self._beat_forever):
            threading.Thread(target=loop, daemon=True).start()
        self._batcher.run_forever()

    def _answer(self, submit: Submit) -> None:
        try:
            outcome = self._perform(submit)
        except MacawError as error:
            outcome = with_traceback(error, error.__cause__)
        self._send(Reply(submit.request_id, outcome))

    def _perform(self, submit: Submit) -> object:
        if isinstance(operation := submit.operation, Load):
            from macaw.workers.host import EngineHost  # Slow to import, so not before `main` ran.

            self._host = EngineHost(*operation)
            return self._host.batch_size
        if callable(operation):
            from tqdm import tqdm

            # Its own lock is a named semaphore from Python 3.14 on, which our exit would leak.
            tqdm.set_lock(threading.RLock())
            return operation()
        return self._host.run(operation, lambda: submit.request_id in self._cancelled_ids)

    def _receive_forever(self) -> None:
        try:
            while True:
                if isinstance(message := self._connection.recv(), Cancel):
                    self._cancelled_ids.append(message.request_id)
                else:
                    self._batcher.submit(partial(self._answer, message))
        except (EOFError, OSError):
            os._exit(0)
        except BaseException:  # A message that cannot be unpickled would never get its reply.
            traceback.print_exc()
            os._exit(1)

    def _beat_forever(self) -> None:
        while True:
            self._send(None)
            time.sleep(HEARTBEAT_S)

    def _send(self, message: Reply | None) -> None:
        # If the gateway is gone, the receiving thread ends the process.
        with self._sending, contextlib.suppress(OSError):
            self._connection.send(message)


def main() -> None:
    # A terminal or service manager signals the whole group; the gateway needs us to drain.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    if sys.platform == "linux":  # Unlike a failed heartbeat, this also ends a frozen orphan.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    os.nice(NICENESS)
    child = Child(Connection(os.dup(0)))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    child.serve()


if __name__ == "__main__":
    main()
