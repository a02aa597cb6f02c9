"""A live socket's messages as events, and the opening of a session that continues another."""

import json
from typing import Any

from pydantic import TypeAdapter
from websockets.asyncio.client import ClientConnection

from macaw.client import refusals
from macaw.protocol import events

Numbered = tuple[events.Event | None, int]
"""An event and its `seq`. None is an event that only a newer server knows."""

_PARSERS: dict[str, TypeAdapter[Any]] = {
    kind.type: TypeAdapter(kind)
    for kind in (*events.Event.__subclasses__(), *events.TurnEvent.__subclasses__())
    if kind is not events.TurnEvent
}


async def next_event(socket: ClientConnection) -> Numbered:
    message = json.loads(await socket.recv())
    parser = _PARSERS.get(message["type"])
    return parser.validate_python(message) if parser else None, message["seq"]


async def continue_session(
    socket: ClientConnection, commands: list[dict[str, Any]]
) -> tuple[events.SessionCreated, list[Numbered]]:
    """The first command brings the settings, and the last is `session.continue`."""
    received: list[Numbered] = []

    async def read_until(kind: type[events.Event], is_strict: bool = True) -> Any:
        while True:
            received.append(await next_event(socket))
            event = received[-1][0]
            if isinstance(event, kind):
                return event
            if isinstance(event, events.Error) and event.segment_id is None and is_strict:
                raise refusals.from_event(event)

    created = await read_until(events.SessionCreated)
    await socket.send(json.dumps(commands[0]))
    await read_until(events.SessionConfigured)
    for command in commands[1:]:
        await socket.send(json.dumps(command))
    # A change of format that the earlier session refused is refused again, to the same effect.
    await read_until(events.SessionContinued, is_strict=False)
    return created, received
