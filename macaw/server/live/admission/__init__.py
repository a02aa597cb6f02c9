"""Decides whether the server can take one more live call. Start at `control.py`."""

from macaw.server.live.admission.control import AdmissionControl
from macaw.server.live.admission.forecast import Verdict
from macaw.server.live.admission.meter import CallMeter

__all__ = ["AdmissionControl", "CallMeter", "Verdict"]
