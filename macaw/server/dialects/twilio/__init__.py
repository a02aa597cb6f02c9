"""Twilio Media Streams. Twilio takes no text back, so a call is a room that others listen to.

Start at `route.py`; `dialect.py` translates the messages, and `signature.py` checks a handshake.
"""

from macaw.server.common.api import Api
from macaw.server.dialects.twilio.route import PATH, router

API = Api(router, self_guarded_paths=(PATH,))
