"""Decides whether the server can take one more live call. Start at `control.py`."""

from macaw.server.live.admission.control import AdmissionControl

__all__ = ["AdmissionControl"]
