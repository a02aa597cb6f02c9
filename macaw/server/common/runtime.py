"""What all routes share for the life of the server."""

from collections.abc import Awaitable, Callable, Iterable
from typing import Self, cast

from starlette.requests import HTTPConnection

from macaw.audio.files.launcher import DecoderLauncher
from macaw.jobs.service import Jobs
from macaw.models.catalog import Catalog
from macaw.server.common.access import Access
from macaw.server.common.intake import Intake
from macaw.server.common.key_file import NamedKey
from macaw.server.common.keyring import Keyring
from macaw.server.common.metrics import Metrics
from macaw.server.common.upload_slots import UploadSlots
from macaw.server.common.usage import UsageMeter
from macaw.settings import Settings
from macaw.workers.scheduling.scheduler import Scheduler


class Runtime:
    def __init__(
        self, settings: Settings, catalog: Catalog, scheduler: Scheduler, metrics: Metrics
    ) -> None:
        self.settings, self.catalog = settings, catalog
        self.scheduler, self.metrics = scheduler, metrics
        self.keyring = Keyring(settings)
        self.intake = Intake()
        self.uploads = UploadSlots(settings.max_queued_uploads, self.keyring, self.intake)
        self.decoders = DecoderLauncher()
        self.jobs = Jobs(self, self.keyring.identities)
        self.access = Access(settings, self.keyring, self.jobs)
        self.usage = UsageMeter(self.jobs, metrics)
        self.dialect_reloads: dict[str, Callable[[], Awaitable[None]]] = {}
        """What SIGHUP runs for the files of a dialect, by the name that the log gives them."""

    def use_keys(self, named: Iterable[NamedKey]) -> None:
        self.keyring.use(named)

    def settings_of(self, key_id: str) -> Settings:
        return self.keyring.settings_of(key_id)

    def count_job(self, key_id: str, audio_s: float) -> None:
        self.metrics.count_audio(key_id, audio_s)

    @classmethod
    def of(cls, connection: HTTPConnection) -> Self:
        """The one object in `app.state`. Live routes ask for it as a `LiveRuntime`."""
        return cast(Self, connection.app.state.runtime)
