"""How far a file has got, on a terminal's stderr."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, NoReturn, cast

from tqdm import tqdm
from tqdm.utils import CallbackIOWrapper

_SENDING = "{desc}: sending {percentage:3.0f}%|{bar}| [{elapsed}<{remaining}]"
_WAITING = "{desc}: waiting for the server"
_HEARING = "{desc}: {percentage:3.0f}%|{bar}| {n:.0f} of {total:.0f} s [{elapsed}<{remaining}]"
_COUNTING = "{desc}: {n:.0f} s [{elapsed}]"


class Progress:
    def __init__(self, bar: "tqdm[NoReturn]") -> None:
        self._bar = bar

    def sending(self, file: BinaryIO, size_bytes: int) -> BinaryIO:
        """The file, whose reading now moves the bar."""

        def advance(byte_count: int) -> None:
            if byte_count:
                self._bar.update(byte_count)
            else:
                self._begin(_WAITING, None)

        self._begin(_SENDING, size_bytes or 1)
        return cast(BinaryIO, CallbackIOWrapper(advance, file, "read"))

    def hearing(self, done_s: float, duration_s: float | None) -> None:
        bar = self._bar
        if duration_s:
            bar.total, bar.bar_format = max(duration_s, done_s), _HEARING
        else:
            bar.total, bar.bar_format = None, _COUNTING
        bar.n = done_s
        bar.refresh()

    def _begin(self, layout: str, total: float | None) -> None:
        self._bar.bar_format, self._bar.total = layout, total
        self._bar.reset()


@contextmanager
def showing_progress(name: str) -> Iterator[Progress]:
    # Without smoothing the time left follows from the count alone, however the count was set.
    with tqdm(desc=name, bar_format=_COUNTING, smoothing=0, leave=False, disable=None) as bar:
        yield Progress(bar)
