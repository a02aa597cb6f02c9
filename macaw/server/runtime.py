"""What the routes share for the life of the server, at `app.state.runtime`."""

from dataclasses import dataclass

from macaw.server.metrics import Metrics
from macaw.settings import Settings
from macaw.workers.catalog import Catalog
from macaw.workers.scheduler import Scheduler


@dataclass(frozen=True)
class Runtime:
    settings: Settings
    catalog: Catalog
    scheduler: Scheduler
    metrics: Metrics
