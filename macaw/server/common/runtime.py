"""What all routes share for the life of the server."""

from typing import Self, cast

from starlette.requests import HTTPConnection

from macaw.audio.files.launcher import DecoderLauncher
from macaw.jobs.service import Jobs
from macaw.models.catalog import Catalog
from macaw.server.common.access import Keyring, keys_by_id
from macaw.server.common.metrics import Metrics
from macaw.server.common.upload_slots import UploadSlots
from macaw.settings import Settings
from macaw.workers.scheduling.scheduler import Scheduler


class Runtime:
    def __init__(
        self, settings: Settings, catalog: Catalog, scheduler: Scheduler, metrics: Metrics
    ) -> None:
        self.settings, self.catalog = settings, catalog
        self.scheduler, self.metrics = scheduler, metrics
        self.keyring = Keyring(settings.api_keys, settings.gateway_name)
        self.uploads = UploadSlots(settings.max_queued_uploads, len(set(settings.api_keys)))
        self.decoders = DecoderLauncher()
        self.jobs = Jobs(self, keys_by_id(settings.api_keys))

    @classmethod
    def of(cls, connection: HTTPConnection) -> Self:
        """The one object in `app.state`. Live routes ask for it as a `LiveRuntime`."""
        return cast(Self, connection.app.state.runtime)
