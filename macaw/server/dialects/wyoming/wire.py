"""One TCP connection's events, under the server's limits on size and on stalling."""

import asyncio
import contextlib
from typing import TypeVar, cast

from pydantic import BaseModel, ValidationError
from wyoming.event import Event, async_read_event, async_write_event

from macaw.errors import InvalidInputError, TooLargeError
from macaw.server.common.errors import invalid_field
from macaw.settings import Settings

FieldsT = TypeVar("FieldsT", bound=BaseModel)


class Wire:
    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, settings: Settings
    ) -> None:
        self._reader, self._writer = reader, writer
        self._max_bytes, self._stall_s = settings.max_message_bytes, settings.client_stall_s

    async def read(self) -> Event:
        """Raises `EOFError` or an `OSError` once the client has gone."""
        await asyncio.sleep(0)  # Buffered events are read without a pause, in which others run.
        try:
            async with asyncio.timeout(self._stall_s):
                event = await async_read_event(cast("asyncio.StreamReader", self))
        except TimeoutError:
            raise InvalidInputError(f"nothing came for {self._stall_s:g} s", "timeout") from None
        except (AttributeError, KeyError, TypeError, RecursionError):
            event = None
        if event is None:
            raise InvalidInputError("a Wyoming event is a line of JSON with a type", "invalid_json")
        return event

    async def write(self, event: Event) -> None:
        async with asyncio.timeout(self._stall_s):
            await async_write_event(event, self._writer)

    async def hang_up(self) -> None:
        """Home Assistant reads only after its last audio. A reset would cost it our answer."""
        with contextlib.suppress(OSError, RuntimeError):
            self._writer.write_eof()
            async with asyncio.timeout(self._stall_s):
                while await self._reader.read(1 << 16):
                    await asyncio.sleep(0)

    # The library reads through these two. By itself it takes any length that a header declares,
    # and does not tell the end of the stream from a line that is no event.

    async def readline(self) -> bytes:
        if not (line := await self._reader.readline()):
            raise EOFError
        return line

    async def readexactly(self, size_bytes: int) -> bytes:
        if size_bytes > self._max_bytes:
            raise TooLargeError(f"an event is past the limit of {self._max_bytes:,} bytes")
        return await self._reader.readexactly(size_bytes)


def fields_of(event: Event, kind: type[FieldsT]) -> FieldsT:
    try:
        return kind.model_validate(event.data or {})
    except ValidationError as error:
        raise invalid_field(error.errors()[0]) from None
