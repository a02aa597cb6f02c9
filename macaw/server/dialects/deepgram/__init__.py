"""Deepgram's speech-to-text API: `/v1/listen` live and for files, and Flux on `/v2/listen`.

Start at `sockets.py` for live audio, and at `files.py` for uploads.
"""

from fastapi import APIRouter

from macaw.server.common.api import Api
from macaw.server.dialects.deepgram import files, keys, sockets
from macaw.server.dialects.deepgram.replies import error_reply

_router = APIRouter()
for _part in (files, keys, sockets):
    _router.include_router(_part.router)

API = Api(
    _router,
    find_keys=keys.find_keys,
    upload_paths=(files.PATH,),
    error_shapes=dict.fromkeys((files.PATH, sockets.FLUX_PATH, keys.GRANT_PATH), error_reply),
    job_dialect=files.DIALECT,
)
