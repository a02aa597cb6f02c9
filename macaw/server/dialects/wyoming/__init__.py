"""Wyoming, Home Assistant's protocol, on a TCP port of its own.

Start at `service.py`. `wire.py` reads and writes events, and `utterance.py` gives one utterance
to a session. They need the extra `wyoming`, so they are imported only once a port is set.
`sentences.py` reads the commands that may be said.
"""

import contextlib
import logging

from macaw.errors import require_modules
from macaw.server.common.api import Api
from macaw.server.live.registry import LiveRuntime

logger = logging.getLogger(__name__)


def _listen(runtime: LiveRuntime) -> contextlib.AbstractAsyncContextManager[object]:
    if not runtime.settings.wyoming_port:
        if runtime.settings.wyoming_sentences_dir:
            logger.warning("MACAW_WYOMING_SENTENCES_DIR has no effect without MACAW_WYOMING_PORT")
        return contextlib.nullcontext()
    require_modules("MACAW_WYOMING_PORT", "wyoming", "wyoming")
    from macaw.server.dialects.wyoming.service import Service

    return Service(runtime).listening()


API = Api(listen=_listen)
