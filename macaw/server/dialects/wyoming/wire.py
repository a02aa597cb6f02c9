"""One TCP connection's events, under the server's limits on size and on stalling."""

import asyncio
import contextlib
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from wyoming.event import Event, async_write_event

from macaw.errors import InvalidInputError, TooLargeError
from macaw.server.common.errors import invalid_field
from macaw.server.common.json_shape import parse_json
from macaw.server.live.dialect import MAX_COMMAND_CHARS
from macaw.settings import Settings

FieldsT = TypeVar("FieldsT", bound=BaseModel)
MAX_HEADER_BYTES = 1 << 20


class _Header(BaseModel, strict=True):
    type: str
    data: dict[str, Any] | None = None
    data_length: int | None = None
    payload_length: int | None = None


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
                return await self._read_event()
        except TimeoutError:
            raise InvalidInputError(f"nothing came for {self._stall_s:g} s", "timeout") from None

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

    async def _read_event(self) -> Event:
        """The library's own reader takes any length that a header declares, and any JSON."""
        try:
            line = await self._reader.readuntil()
        except asyncio.LimitOverrunError:
            raise _too_large("header", MAX_HEADER_BYTES) from None
        try:
            header = _Header.model_validate(parse_json(line.decode(errors="replace")))
            data = await self._read(header.data_length, min(MAX_COMMAND_CHARS, self._max_bytes))
            fields = {**(header.data or {}), **parse_json(data.decode(errors="replace") or "{}")}
        except (ValidationError, TypeError):
            message = "a Wyoming event is a line of JSON with a type"
            raise InvalidInputError(message, "invalid_json") from None
        return Event(header.type, fields, await self._read(header.payload_length, self._max_bytes))

    async def _read(self, size_bytes: int | None, limit_bytes: int) -> bytes:
        if (size_bytes or 0) > limit_bytes:
            raise _too_large("data or audio", limit_bytes)
        return await self._reader.readexactly(max(size_bytes or 0, 0))


def _too_large(part: str, limit_bytes: int) -> TooLargeError:
    return TooLargeError(f"an event's {part} is past the limit of {limit_bytes:,} bytes")


def fields_of(event: Event, kind: type[FieldsT]) -> FieldsT:
    try:
        return kind.model_validate(event.data or {})
    except ValidationError as error:
        raise invalid_field(error.errors()[0]) from None
