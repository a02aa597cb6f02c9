"""The earlier way to make a `CallMeter`."""

from macaw.server.live.admission import AdmissionControl

CallMeter = AdmissionControl.meter
