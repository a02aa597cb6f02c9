"""AssemblyAI's API for files, on top of jobs. Start at `routes.py`."""

from macaw.server.common.api import Api
from macaw.server.dialects.assemblyai import routes

API = Api(
    routes.router,
    find_keys=routes.find_keys,
    upload_paths=(routes.UPLOAD_PATH,),
    error_shapes=dict.fromkeys(routes.PATHS, routes.error_reply),
    job_dialect=routes.DIALECT,
)
