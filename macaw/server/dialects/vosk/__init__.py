"""Vosk's WebSocket protocol, for which Asterisk, FreeSWITCH and Jigasi have modules.

Start at `route.py`; `dialect.py` translates the frames.
"""

from macaw.server.common.api import Api
from macaw.server.dialects.vosk.route import find_keys, router

API = Api(router, find_keys)
