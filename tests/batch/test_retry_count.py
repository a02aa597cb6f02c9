import numpy as np

from macaw.engine import Request, Result
from macaw.server.common.metrics import Metrics
from macaw.workers.scheduling.requests import Owner, Priority, ScheduledRequest


async def test_a_request_for_audio_that_was_heard_before_counts_as_a_retry():
    metrics, operation = Metrics(), Request(np.zeros(160, np.float32))
    for is_retry in (False, True):
        request = ScheduledRequest(operation, Priority.UPLOAD, False, False, Owner(), is_retry)
        metrics.request_finished("m", request, Result("", retries=2))
    assert b'macaw_guard_retries_total{model="m"} 5.0' in metrics.render()[0]
