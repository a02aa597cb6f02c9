"""Wyoming, Home Assistant's protocol, on a TCP port of its own.

Start at `service.py`. `wire.py` reads and writes events, and `utterance.py` gives one utterance
to a session. They need the extra `wyoming`, so they are imported only once a port is set.
"""

import contextlib
from importlib.util import find_spec

from macaw.errors import ConfigurationError, install_command
from macaw.server.common.api import Api
from macaw.server.live.registry import LiveRuntime


def _listen(runtime: LiveRuntime) -> contextlib.AbstractAsyncContextManager[object]:
    if not runtime.settings.wyoming_port:
        return contextlib.nullcontext()
    if not find_spec("wyoming"):
        raise ConfigurationError(
            f"MACAW_WYOMING_PORT needs an extra: run {install_command('wyoming')}"
        )
    from macaw.server.dialects.wyoming.service import Service

    return Service(runtime).listening()


API = Api(listen=_listen)
