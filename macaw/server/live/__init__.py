"""`WS /v1/realtime`: connects sockets to the session core and the scheduler."""

from macaw.server.live.hub import Hub
from macaw.server.live.route import router

__all__ = ["Hub", "router"]
