"""What the gateway and a child process send each other, as pickles. None is a heartbeat."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from macaw.engine import EngineSetup
    from macaw.models.side import Operation

HEARTBEAT_S = 1.0


class Load(NamedTuple):
    model: str
    engine: str
    setup: "EngineSetup"


class Submit(NamedTuple):
    request_id: int
    operation: "Load | Operation | Callable[[], object]"


class Cancel(NamedTuple):
    request_id: int


class Reply(NamedTuple):
    request_id: int
    outcome: object
