"""Who may open a live socket now, and how refusals show in the log and the metrics."""

import logging
import math
import time
from collections.abc import Collection
from functools import partial
from typing import Protocol

from macaw.errors import UnavailableError
from macaw.server.common.access import SecretScope
from macaw.server.common.runtime import Runtime
from macaw.server.common.shares import may_take_slot
from macaw.server.live.admission.capacity import capacity_of
from macaw.server.live.admission.forecast import LoadForecast, Verdict
from macaw.server.live.admission.meter import CallMeter
from macaw.workers.scheduling.requests import Owner

logger = logging.getLogger(__name__)

WARN_EVERY_S = 10.0
_REMEDIES = {
    "load": "add cores or gateways, serve a quicker model, or raise MACAW_MAX_FINAL_WAIT_S",
    "sockets": "add gateways, or raise MACAW_MAX_SESSIONS",
    "key_share": "add gateways, or raise MACAW_MAX_SESSIONS",
    "key_limit": "raise the max_sessions of that key in MACAW_KEYS_FILE",
    "secret": "mint a secret for each client, or raise MACAW_MAX_SOCKETS_PER_SECRET",
}


class Connected(Protocol):
    """A client that has a socket."""

    key_id: str
    secret: SecretScope | None


class AdmissionControl:
    def __init__(self, runtime: Runtime) -> None:
        self._settings, self._metrics = runtime.settings, runtime.metrics
        self._keyring = runtime.keyring
        max_wait_s, key_count = runtime.settings.max_final_wait_s, runtime.keyring.live_share_count
        self._forecast = LoadForecast(max_wait_s, key_count, partial(capacity_of, runtime))
        self._warned_s = dict.fromkeys(_REMEDIES, -math.inf)
        for reason in _REMEDIES:  # A counter that first appears at 1 shows no increase to an alert.
            self._metrics.refused_sessions.labels(reason)

    def meter(self, owner: Owner, model: str) -> CallMeter:
        return CallMeter(self._forecast, owner, model)

    def check_sockets(
        self,
        connected: Collection[Connected],
        key_id: str,
        secret: SecretScope | None,
        is_resume: bool = False,
    ) -> None:
        limit = self._settings.max_sessions
        if len(connected) >= limit:
            raise self._refusal("sockets", f"the server is full: {limit} live sockets")
        held = sum(client.key_id == key_id for client in connected)
        key_count = self._keyring.live_share_count
        if not (is_resume or may_take_slot(held, len(connected), limit, key_count)):
            message = f"this key holds {held} of {limit} live sockets; the rest are for other keys"
            raise self._refusal("key_share", message)
        if not is_resume and held >= self._keyring.settings_of(key_id).max_sessions:
            raise self._refusal("key_limit", f"this key holds {held} live sockets, its limit")
        limit = self._settings.max_sockets_per_secret
        if secret and sum(client.secret is secret for client in connected) >= limit:
            raise self._refusal("secret", f"a client secret opens at most {limit} sockets at once")

    def can_decide(self, key_id: str, model: str, asked_s: float) -> bool:
        return self._forecast.judge(key_id, model, time.monotonic() - asked_s) is not Verdict.WAIT

    def check_load(self, key_id: str, model: str) -> None:
        if self._forecast.judge(key_id, model, math.inf) is Verdict.REFUSE:
            raise self._refusal(
                "load",
                "the server is busy: with one more call, finals would wait over "
                f"{self._settings.max_final_wait_s:g} s; try again shortly",
            )

    def tick(self, now_s: float) -> None:
        self._forecast.key_count = self._keyring.live_share_count  # A reload may change it.
        self._forecast.update(now_s)
        self._metrics.live_load.set(self._forecast.load)

    def _refusal(self, reason: str, message: str) -> UnavailableError:
        self._metrics.refused_sessions.labels(reason).inc()
        if (now_s := time.monotonic()) - self._warned_s[reason] >= WARN_EVERY_S:
            self._warned_s[reason] = now_s
            fields = {"reason": reason, "cause": message, "remedy": _REMEDIES[reason]}
            logger.warning("refusing live sessions", extra=fields)
        return UnavailableError(message, "too_many_sessions")
