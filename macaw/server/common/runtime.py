"""What the routes share for the life of the server, at `app.state.runtime`."""

from dataclasses import dataclass

from macaw.models.catalog import Catalog
from macaw.server.common.metrics import Metrics
from macaw.settings import Settings
from macaw.workers.scheduling.scheduler import Scheduler


@dataclass(frozen=True)
class Runtime:
    settings: Settings
    catalog: Catalog
    scheduler: Scheduler
    metrics: Metrics
