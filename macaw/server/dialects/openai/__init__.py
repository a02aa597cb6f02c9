"""OpenAI's transcription API: uploads, the realtime protocol and client secrets.

Start at `uploads.py` for files, at `jobs.py` for stored jobs, and at `dialect.py` for live audio.
"""

from fastapi import APIRouter

from macaw.server.common.api import Api
from macaw.server.dialects.openai import (
    client_secrets,
    handshake,
    job_transcripts,
    jobs,
    subtitles,
    uploads,
)

_router = APIRouter()
_router.include_router(uploads.router)
_router.include_router(subtitles.router)
_router.include_router(jobs.router)
_router.include_router(job_transcripts.router)
_router.include_router(client_secrets.router)

API = Api(
    _router,
    find_keys=handshake.find_keys,
    upload_paths=(*uploads.PATHS, subtitles.PATH, jobs.PATH, job_transcripts.PATH.format(id="*")),
    job_dialect=jobs.DIALECT,
)
